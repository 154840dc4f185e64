"""The chain's last step: say how the separation went. It only reads the values before it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress

from cbss.diarization.parameters import DOUBTFUL
from cbss.diarization.turns import Diarization, Talker
from cbss.methods.contrast import FAILED_BELOW
from cbss.methods.stages import Pds
from cbss.pipeline.advice import advice, far_talker_advice, files_that
from cbss.pipeline.figures import Figures, Track
from cbss.recording.findings import describe, moments
from cbss.recording.recording import Recording
from cbss.recording.roles import Role
from cbss.separation.learning.learned import Learned
from cbss.separation.plan import Plan, TurnUse
from cbss.separation.separator import Separator
from cbss.separation.stages.mwf import Mwf
from cbss.separation.stages.wpe import Wpe
from cbss.settings.values import DETECT, OWN, Settings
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


@dataclass(frozen=True)
class Verdict:
    """What is wrong or doubtful, and what is worth telling though nothing is wrong."""

    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def judge(
    recording: Recording, diarization: Diarization, plan: Plan, learned: Learned, figures: Figures
) -> Verdict:
    """Collect all warnings and notes."""
    separator, settings, tracks = learned.separator, learned.settings, figures.tracks
    notes, strays = _about_stray_sounds(diarization, plan)
    uses_turns = plan.turns is not TurnUse.IGNORE
    lines = [
        *describe(recording.findings),
        *([_MISFIT] if figures.is_misfit else []),
        *(diarization.doubts if uses_turns else _unused_turns(recording, diarization)),
        *strays,
    ]
    if not settings:
        return Verdict(tuple(lines), notes)

    has_reference = settings.ref_mic != OWN
    lines[:0] = recording.roles.warnings(
        passes=settings.is_for_everybody, has_reference=has_reference
    )
    lines += _about_microphones(recording, separator)
    if plan.turns is TurnUse.GUIDE:
        lines += _doubts_about_guidance(diarization, plan, settings, tracks)
        lines += _seldom_alone(recording, diarization, tracks)
        lines += filter(None, [far_talker_advice(recording, diarization, settings)])
    elif recording.is_speech and recording.roles.microphones:
        lines += _doubts_about_blindness(learned, settings, figures)
        lines += filter(None, [advice(recording, diarization, plan, learned, tracks)])
    notes = (
        *_about_channels(recording, settings),
        *_about_tracks(learned, settings, tracks),
        *notes,
    )
    return Verdict(tuple(dict.fromkeys(lines)), notes)


def _unused_turns(recording: Recording, diarization: Diarization) -> tuple[str, ...]:
    if not diarization.is_given:
        return ()
    reason = "there is too little sound" if recording.is_speech else "instruments take no turns"
    if not recording.roles.microphones:
        reason = "the channels share no sound"
    return (f"the given turns were not used, since {reason}",)


def _about_microphones(recording: Recording, separator: Separator) -> Iterator[str]:
    for output in separator.outputs:
        if output.is_idle:
            number = recording.roles.names[output.microphone]
            yield f"nobody was heard at microphone {number}, so its track is quiet"
    if recording.roles.microphones and all(output.is_raw for output in separator.outputs):
        why = "no microphone hears enough of another's talker to take out"
        yield f"the tracks are the same as the input, because {why}"


def _doubts_about_guidance(
    diarization: Diarization, plan: Plan, settings: Settings, tracks: tuple[Track, ...]
) -> Iterator[str]:
    """Warn of a count or of turns that may be wrong."""
    talkers = len(diarization.talkers)
    files = None if settings.close else plan.tracks  # Talkers may share a close microphone.
    count = counted(talkers, "talker")
    found = f"{'the labels name' if diarization.is_given else 'cbss heard'} {count}"
    if files and talkers > files:
        yield f"{found}, and only the loudest {files} got a file; ask for more sources"
    elif files and talkers < files:
        yield f"{found}, so {files_that(range(talkers, files), 'hold')} no talker"
    # With a count, only a decision against the sound is a doubt.
    elif files and diarization.confidence < (0 if settings.count else DOUBTFUL):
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


def _seldom_alone(
    recording: Recording, diarization: Diarization, tracks: tuple[Track, ...]
) -> Iterator[str]:
    """Warn of given turns that are all overlap, and of short words that two microphones miss."""
    talkers, voices = diarization.talkers, diarization.speaking(diarization.times).sum(axis=0)
    if diarization.is_given and (voices == 1).sum() < _SELDOM_ALONE * (voices > 0).sum():
        yield (
            "the given turns overlap nearly all the time, so they hardly tell the talkers apart; "
            "listen to the tracks, and try without --turns"
        )
    if diarization.is_given or len(recording.roles.microphones) != 2 or len(talkers) <= 2:
        return
    solos = diarization.alone(diarization.times).sum(axis=1)
    seldom = set(compress(talkers, solos < _SELDOM_ALONE * solos.sum()))
    if files := [n for n, track in enumerate(tracks) if seldom.intersection(track.talkers or ())]:
        yield (
            f"{files_that(files, 'hold')} somebody who is seldom heard alone; with only two "
            "microphones, their short words may be in the track of whoever they interrupt"
        )


def _doubts_about_blindness(
    learned: Learned, settings: Settings, figures: Figures
) -> Iterator[str]:
    """Warn of a low contrast, of loud noise, and where turns were wanted to count or to mute."""
    found, is_filtered = learned.fit and learned.fit.counted, learned.separator.find(Mwf)
    is_single = found and found.count == 1 and is_filtered
    if (score := figures.contrast or 0) < FAILED_BELOW and not is_single:
        yield (
            f"the separation probably failed: its contrast is {score:.2f}, below {FAILED_BELOW}; "
            "check the number of sources, and that they do not move"
        )

    is_judged = learned.excerpts.seconds > _SHORTEST_SECONDS and not settings.close
    if is_judged and found and found.count and found.snr_db < _LOUD_NOISE_DB:
        is_linear = not is_filtered and settings.sources != DETECT
        remedy = "-c meeting suppresses more of it" if is_linear else "try a noise reducer on them"
        below = f"{found.snr_db:.0f} dB below the sources"
        yield f"the noise is only {below}, and some of it stays in the tracks; {remedy}"

    effect = "no clear turns were found, so the tracks are not muted and may keep some bleed"
    if settings.close:
        yield f"{effect}; if you have the turns, give them to --turns"
    elif settings.sources == DETECT:
        count = counted(sum(not output.is_raw for output in learned.separator.outputs), "source")
        yield f"{effect}, and the count of {count} is doubtful{_GIVE_COUNT}"
    if guessed := [scene.start for scene in learned.scenes if scene.is_guess]:
        yield (
            f"after the change of place at {moments(guessed)}, which talker is in which file is a "
            "guess; listen to the tracks there"
        )


def _about_stray_sounds(
    diarization: Diarization, plan: Plan
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the notes and the warnings. A sound that may be a voice gets a warning."""
    if not len(starts := Talker.of_all(plan.cancelled).speaks[:, 0]):
        return (), ()
    fate = "is in the residual" if plan.has_residual else "was taken out of the tracks"
    line = f"a sound that is not like speech, at {moments(sorted(starts))}, {fate}"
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


def _about_tracks(learned: Learned, settings: Settings, tracks: tuple[Track, ...]) -> Iterator[str]:
    outputs, wpe = list(enumerate(learned.separator.outputs)), learned.separator.find(Wpe)
    if changes := len(learned.scenes) - 1:
        yield f"followed {counted(changes, 'change')} of place; see the log"
    if clean := [n for n, o in outputs if o.is_raw and (o.row, o.talker) != (None, None)]:
        yield f"{files_that(clean, 'stay')} unchanged, being clean already"
    for n, track in enumerate(tracks):
        if sum(t.voices for t in track.talkers or () if t.microphone is not None) > 1:
            yield f"a second voice seems to have no microphone, and stays on source_{n + 1}"
    unchanged = [n for n, o in outputs if o.is_raw or not (wpe and wpe.filters[n].any())]
    if settings.dereverb and unchanged and not settings.beamform:
        why = "dry sound, music and tracks that pass through are left alone"
        yield f"{files_that(unchanged, 'get')} no echo taken out, since {why}"
    if any(isinstance(s, Pds) and s.model_window_ms and not s.consistent for s in settings.stages):
        yield (
            "without the projection the source model also loses its own window (model_window_ms); "
            "to measure the projection alone, set that to auto, or use -c paper-iva"
        )
