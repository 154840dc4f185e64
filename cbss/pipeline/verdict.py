"""The chain's last step: measure how the separation went, and say so. It changes nothing."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress

from cbss.diarization.turns import Diarization
from cbss.methods.contrast import FAILED_BELOW, contrast
from cbss.methods.stages import Pds
from cbss.pipeline.advice import advice, far_talker_advice, files_that
from cbss.pipeline.misfit import is_misfit
from cbss.pipeline.tracks import Track, measured_tracks, unknown_tracks
from cbss.recording.findings import describe, moments
from cbss.recording.recording import Recording
from cbss.recording.roles import Role
from cbss.separation.plan import Plan, ScenePlan, SpatialFilter, TurnUse
from cbss.separation.separator import Separator
from cbss.separation.stages.scenes import Scenes, scenes_of
from cbss.separation.stages.wpe import Wpe
from cbss.settings.values import DETECT, OWN, Settings
from cbss.signal import Signal
from cbss.signal.threads import Threads
from cbss.wording import counted

_LEAST_ISOLATION_DB = 6  # Below this, two tracks may be one person, or turns may be wrong.
_LOUD_NOISE_DB = 12
_SELDOM_ALONE = 0.1  # A talker's share of the solos, or the solos' share of the talk.
_SHORTEST_SECONDS = 8  # With less, there are too few pauses to know the noise by.
_GIVE_COUNT = "; if you know the number, give it to --sources"
_MISFIT = (
    "the filter does not fit this recording: were channels swapped, or did somebody move? "
    "Learn a new one"
)


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """The pipeline's fifth value. Its figures are those of the first scene."""

    tracks: tuple[Track, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()
    contrast: float | None = None  # A saved separator has none.


def judge(
    recording: Recording,
    diarization: Diarization,
    plan: Plan,
    separator: Separator,
    threads: Threads,
) -> Verdict:
    """Measure a separator on the plan's excerpts, and collect all warnings and notes."""
    first, uses_turns = scenes_of(separator)[0], plan.turns is not TurnUse.IGNORE
    tracks, unmuted = unknown_tracks(first), None
    if uses_turns:
        unmuted = first.tracks_of(plan.excerpts, threads)
        tracks = measured_tracks(first, diarization, plan, unmuted)
    about_turns = diarization.doubts if uses_turns else _unused_turns(recording, diarization)
    stray_notes, stray_warnings = _about_stray_sounds(diarization, plan)
    about_turns += stray_warnings
    if plan.saved:
        is_wrong = plan.has_sound and is_misfit(first, plan.excerpts, threads)
        warnings = (*describe(recording.findings), *([_MISFIT] if is_wrong else []), *about_turns)
        return Verdict(tracks=tracks, warnings=warnings, notes=stray_notes)

    scene, settings = plan.scenes[0], plan.scenes[0].training.settings
    if (score := _linear_contrast(scene)) is None:
        unmuted = first.tracks_of(plan.excerpts, threads) if unmuted is None else unmuted
        score = _contrast_of_tracks(first, unmuted, plan.excerpts.rate)
    lines = [
        *recording.roles.warnings(
            passes=settings.is_for_everybody, has_reference=settings.ref_mic != OWN
        ),
        *describe(recording.findings),
        *about_turns,
        *_idle_microphones(recording, first),
        *_nothing_changed(recording, first),
    ]
    if plan.turns is TurnUse.GUIDE:
        lines += _doubts_about_guidance(diarization, scene, tracks)
        lines += _given_turns_coincide(diarization)
        lines += _seldom_alone_in_stereo(recording, diarization, tracks)
        lines += filter(None, [far_talker_advice(recording, diarization, settings)])
    elif scene.talkers and scene.spatial_filter is not SpatialFilter.BLEED:
        for own in plan.scenes:
            own_score = score if own is scene else _linear_contrast(own)
            lines += _doubts_about_blind_scene(own, own_score)
        lines += _not_muted(plan, settings)
        lines += filter(None, [advice(diarization, plan, tracks)])
    lines += _guessed_scenes(plan, separator)
    notes = (
        *_about_channels(recording, settings),
        *_about_tracks(first, settings, tracks),
        *_about_projection(settings),
    )
    warnings = tuple(dict.fromkeys(lines))
    return Verdict(tracks=tracks, warnings=warnings, notes=notes + stray_notes, contrast=score)


def _linear_contrast(scene: ScenePlan) -> float | None:
    return scene.trial.contrast if scene.trial and scene.rows else None


def _contrast_of_tracks(separator: Separator, tracks: Signal, rate: int) -> float:
    pairs = zip(separator.outputs, tracks, strict=True)
    sounding = [not output.is_raw or track.any() for output, track in pairs]
    return contrast(tracks[sounding], rate) if sum(sounding) > 1 else 1.0


def _unused_turns(recording: Recording, diarization: Diarization) -> tuple[str, ...]:
    if not diarization.is_given:
        return ()
    reason = "there is too little sound" if recording.is_speech else "instruments take no turns"
    if not recording.roles.microphones:
        reason = "the channels share no sound"
    return (f"the given turns were not used, since {reason}",)


def _idle_microphones(recording: Recording, separator: Separator) -> Iterator[str]:
    for output in separator.outputs:
        if output.is_idle:
            number = recording.roles.names[output.microphone]
            yield f"nobody was heard at microphone {number}, so its track is quiet"


def _nothing_changed(recording: Recording, separator: Separator) -> Iterator[str]:
    if recording.roles.microphones and all(output.is_raw for output in separator.outputs):
        why = "no microphone hears enough of another's talker to take out"
        yield f"the tracks are the same as the input, because {why}"


def _doubts_about_guidance(
    diarization: Diarization, scene: ScenePlan, tracks: tuple[Track, ...]
) -> Iterator[str]:
    """Warn of a count or of turns that may be wrong."""
    settings, talkers = scene.training.settings, len(diarization.talkers)
    files = None if settings.close else scene.tracks  # Talkers may share a close microphone.
    count = counted(talkers, "talker")
    found = f"{'the labels name' if diarization.is_given else 'cbss heard'} {count}"
    if files and talkers > files:
        yield f"{found}, and only the loudest {files} got a file; ask for more sources"
    elif files and talkers < files:
        yield f"{found}, so {files_that(range(talkers, files), 'hold')} no talker"
    elif diarization.is_count_doubtful:
        remedy = "" if settings.count else _GIVE_COUNT
        yield f"the count of {count} is doubtful, so listen to the tracks{remedy}"

    known = {n: t.isolation_db for n, t in enumerate(tracks) if t.isolation_db is not None}
    if poor := [n for n in known if known[n] < _LEAST_ISOLATION_DB]:
        remedy = "correct the file that --labels writes, and give it to --turns"
        yield (
            f"before muting, {files_that(poor, 'hold')} the other talkers only "
            f"{min(known.values()):.0f} dB down, so some turns may be in the wrong track; "
            f"{'check the labels' if diarization.is_given else remedy}"
        )


def _given_turns_coincide(diarization: Diarization) -> Iterator[str]:
    """Warn of given turns that are nearly all overlap. They guide without being put to a test."""
    voices = diarization.speaking(diarization.times).sum(axis=0)
    if diarization.is_given and (voices == 1).sum() < _SELDOM_ALONE * (voices > 0).sum():
        yield (
            "the given turns overlap nearly all the time, so they hardly tell the talkers apart; "
            "listen to the tracks, and try without --turns"
        )


def _seldom_alone_in_stereo(
    recording: Recording, diarization: Diarization, tracks: tuple[Track, ...]
) -> Iterator[str]:
    """Warn of talkers who mostly put in short words. Two microphones miss those under a voice."""
    talkers = diarization.talkers
    if diarization.is_given or len(recording.roles.microphones) != 2 or len(talkers) <= 2:
        return
    solos = diarization.alone(diarization.times).sum(axis=1)
    seldom = set(compress(talkers, solos < _SELDOM_ALONE * solos.sum()))
    if files := [n for n, track in enumerate(tracks) if seldom.intersection(track.talkers or ())]:
        yield (
            f"{files_that(files, 'hold')} somebody who is seldom heard alone; with only two "
            "microphones, their short words may be in the track of whoever they interrupt"
        )


def _not_muted(plan: Plan, settings: Settings) -> Iterator[str]:
    """Warn where turns were wanted, to count the talkers or to mute their tracks."""
    effect = "no clear turns were found, so the tracks are not muted and may keep some bleed"
    if settings.close:
        yield f"{effect}; if you have the turns, give them to --turns"
    elif settings.sources == DETECT:
        count = counted(plan.scenes[0].talkers, "source")
        yield f"{effect}, and the count of {count} is doubtful{_GIVE_COUNT}"


def _doubts_about_blind_scene(scene: ScenePlan, score: float | None) -> Iterator[str]:
    """Warn of a low contrast and of loud noise."""
    settings, found = scene.training.settings, scene.trial and scene.trial.counted
    is_filtered = scene.spatial_filter is not SpatialFilter.NONE
    is_single = found and found.count == 1 and is_filtered
    if score is not None and score < FAILED_BELOW and not is_single:
        yield (
            f"the separation probably failed: its contrast is {score:.2f}, below {FAILED_BELOW}; "
            "check the number of sources, and that they do not move"
        )

    is_long = scene.training.excerpts.seconds > _SHORTEST_SECONDS
    is_judged = is_long and scene.rows and not settings.close
    if is_judged and found and found.count and found.snr_db < _LOUD_NOISE_DB:
        is_linear = not is_filtered and settings.sources != DETECT
        remedy = "-c meeting suppresses more of it" if is_linear else "try a noise reducer on them"
        below = f"{found.snr_db:.0f} dB below the sources"
        yield f"the noise is only {below}, and some of it stays in the tracks; {remedy}"


def _guessed_scenes(plan: Plan, separator: Separator) -> Iterator[str]:
    scenes = separator.find(Scenes)
    if guessed := [start for start, n in plan.timeline if scenes and scenes.guesses[n]]:
        yield (
            f"after the change of place at {moments(guessed)}, which talker is in which file is a "
            "guess; listen to the tracks there"
        )


def _about_stray_sounds(
    diarization: Diarization, plan: Plan
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the notes and the warnings. A sound that may be a voice gets a warning."""
    if not len(plan.stray_spans):
        return (), ()
    fate = "is in the residual" if plan.has_residual else "was taken out of the tracks"
    line = f"a sound that is not like speech, at {moments(sorted(plan.stray_spans[:, 0]))}, {fate}"
    if diarization.may_have_dropped_voice:
        return (), (f"{line}; listen there, since it may be a voice",)
    return (line,), ()


def _about_channels(recording: Recording, settings: Settings) -> Iterator[str]:
    roles = recording.roles
    if settings.is_for_everybody and set(roles.by_channel) != {Role.MICROPHONE}:
        untouched = "; what no microphone hears passes through" if roles.passed else ""
        yield f"channels: {roles.summary()}{untouched}"
    for channel in sorted({shift.channel for shift in recording.delays}):
        late = f"about {1000 * recording.delay_of(channel):.0f} ms late"
        yield (
            f"microphone {roles.names[channel]} hears the others {late}; "
            "it was aligned for the separation, and its track keeps its own timing"
        )
    for echo in recording.echoes:
        own, other = (roles.names[channel] for channel in echo.pair)
        yield f"microphone {own} also has an echo of microphone {other}; that was cancelled"


def _about_tracks(
    separator: Separator, settings: Settings, tracks: tuple[Track, ...]
) -> Iterator[str]:
    outputs, wpe = list(enumerate(separator.outputs)), separator.find(Wpe)
    if clean := [n for n, o in outputs if o.is_raw and (o.row, o.talker) != (None, None)]:
        yield f"{files_that(clean, 'stay')} unchanged, being clean already"
    for n, track in enumerate(tracks):
        if sum(t.voices for t in track.talkers or () if t.microphone is not None) > 1:
            yield f"a second voice seems to have no microphone, and stays on source_{n + 1}"
    unchanged = [n for n, o in outputs if o.is_raw or not (wpe and wpe.filters[n].any())]
    if settings.dereverb and unchanged and not settings.beamform:
        why = "dry sound, music and tracks that pass through are left alone"
        yield f"{files_that(unchanged, 'get')} no echo taken out, since {why}"


def _about_projection(settings: Settings) -> Iterator[str]:
    if any(isinstance(s, Pds) and s.model_window_ms and not s.consistent for s in settings.stages):
        yield (
            "without the projection the source model also loses its own window (model_window_ms); "
            "to measure the projection alone, set that to auto, or use -c paper-iva"
        )
