"""The chain's last step: say how the separation went. It only reads the values before it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import compress

from cbss.diarization.parameters import DOUBTFUL
from cbss.diarization.turns import Diarization, Talker
from cbss.methods.contrast import FAILED_BELOW
from cbss.methods.stages import Pds
from cbss.pipeline.figures import Figures, Track
from cbss.recording.findings import describe, moments
from cbss.recording.recording import Recording
from cbss.recording.roles import Role
from cbss.separation.learning.learned import Learned
from cbss.separation.plan import Plan, TurnUse
from cbss.separation.separator import Separator
from cbss.separation.stages.base import SeparatorStage
from cbss.separation.stages.demixing import Demixing
from cbss.separation.stages.room_tone import RoomTone
from cbss.separation.stages.wpe import Wpe
from cbss.settings.values import OWN, Settings
from cbss.wording import counted

_LEAST_ISOLATION_DB = 6  # Below this, two tracks may be one person, or turns may be wrong.
_SELDOM_ALONE = 0.1  # A talker's share of the solos, or the solos' share of the talk.
# The flags that only some stage of a separator reads.
_FLAGS_OF: dict[type[SeparatorStage], tuple[str, ...]] = {
    Demixing: ("iterations", "tolerance", "consistent", "model", "window", "hop"),
    RoomTone: ("room_tone",),
}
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
    notes, strays = _about_stray_sounds(diarization, plan, separator)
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
    reasons = {n: why for n, why in recording.roles.reasons.items() if n not in recording.dual_mono}
    roles = replace(recording.roles, reasons=reasons)
    lines[:0] = roles.warnings(passes=settings.is_for_everybody, has_reference=has_reference)
    lines += _about_microphones(recording, separator)
    if plan.turns is TurnUse.GUIDE:
        lines += _doubts_about_guidance(diarization, plan, settings, tracks)
        lines += _seldom_alone(recording, diarization, tracks)
    elif recording.is_speech and recording.roles.microphones:
        lines += _doubts_about_blindness(learned, diarization, settings, figures)
    lines += _idle_flags(settings, separator)
    told = (*_about_channels(recording, settings), *_about_tracks(learned, settings, tracks))
    return Verdict(tuple(dict.fromkeys(lines)), told + notes)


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
    is_unchanged = all(output.is_raw for output in separator.outputs)
    if recording.is_close and recording.roles.microphones and is_unchanged:
        why = "no microphone hears enough of another's talker to take out"
        yield f"the tracks are the same as the input, because {why}"


def _doubts_about_guidance(
    diarization: Diarization, plan: Plan, settings: Settings, tracks: tuple[Track, ...]
) -> Iterator[str]:
    """Warn of a count or of turns that may be wrong."""
    talkers = len(diarization.talkers)
    files = None if settings.close else plan.tracks  # Talkers may share a close microphone.
    found = "the labels name" if diarization.is_given else "cbss heard"
    found += f" {counted(talkers, 'talker')}"
    if files and talkers > files:
        yield f"{found}, and only the loudest {files} got a file; ask for more sources"
    elif files and talkers < files:
        yield f"{found}, so {_files_that(range(talkers, files), 'hold')} no talker"
    # With a count, only a decision against the sound is a doubt.
    elif files and diarization.confidence < (0 if settings.count else DOUBTFUL):
        yield _doubtful(talkers, "" if settings.count else _GIVE_COUNT)

    known = {n: t.isolation_db for n, t in enumerate(tracks) if t.isolation_db is not None}
    if poor := [n for n in known if known[n] < _LEAST_ISOLATION_DB]:
        remedy = "correct the file that --labels writes, and give it to --turns"
        yield (
            f"before muting, {_files_that(poor, 'hold')} the other talkers only "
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
            f"{_files_that(files, 'hold')} somebody who is seldom heard alone; with only two "
            "microphones, their short words may be in the track of whoever they interrupt"
        )


def _doubts_about_blindness(
    learned: Learned, diarization: Diarization, settings: Settings, figures: Figures
) -> Iterator[str]:
    """Warn of a low contrast, and of a number of tracks that may not be that of the talkers."""
    found, outputs = learned.fit and learned.fit.counted, learned.separator.outputs
    tracks = sum(output.is_voice for output in outputs)
    if (score := figures.contrast or 0) < FAILED_BELOW and tracks > 1:
        yield (
            f"the separation probably failed: its contrast is only {score:.2f}; "
            "check the number of sources, and that they do not move"
        )
    elif learned.is_doubtful:
        yield _doubtful(tracks, _GIVE_COUNT)
    elif found and not (settings.close or settings.counts):
        talkers = len(diarization.talkers) if diarization.is_clear else found.count
        if talkers and talkers != len(outputs) and (talkers > len(outputs) or tracks > talkers):
            yield f"cbss heard {counted(talkers, 'source')}, and there are {len(outputs)} tracks"
    if diarization.changes and not settings.follow:
        when = moments(diarization.changes)
        yield f"somebody seems to change place at {when}, and --follow is off"
    if guessed := [scene.start for scene in learned.scenes if scene.is_guess]:
        yield (
            f"after the change of place at {moments(guessed)}, which talker is in which file is a "
            "guess; listen to the tracks there"
        )


def _doubtful(talkers: int, remedy: str) -> str:
    return f"the count of {counted(talkers, 'talker')} is doubtful, so listen to the tracks{remedy}"


def _idle_flags(settings: Settings, separator: Separator) -> Iterator[str]:
    for kind, keys in _FLAGS_OF.items():
        if not separator.find(kind) and (idle := [key for key in keys if key in settings.flags]):
            flags = " and ".join(f"--{key.replace('_', '-')}" for key in idle)
            yield f"{flags} had no effect, since this separation has no {kind.name}"


def _about_stray_sounds(
    diarization: Diarization, plan: Plan, separator: Separator
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the notes and the warnings. A sound that may be a voice gets a warning."""
    if not len(starts := Talker.of_all(plan.cancelled).speaks[:, 0]):
        return (), ()
    fate = "is in the residual" if separator.has_residual else "was taken out of the tracks"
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
        yield f"{_files_that(clean, 'stay')} unchanged, being clean already"
    for n, track in enumerate(tracks):
        if sum(t.voices for t in track.talkers or () if t.microphone is not None) > 1:
            yield f"a second voice seems to have no microphone, and stays on source_{n + 1}"
    unchanged = [n for n, o in outputs if o.is_raw or not (wpe and wpe.filters[n].any())]
    if settings.dereverb and unchanged and not settings.beamform:
        why = "dry sound, music and tracks that pass through are left alone"
        yield f"{_files_that(unchanged, 'get')} no echo taken out, since {why}"
    if any(isinstance(s, Pds) and s.model_window_ms and not s.consistent for s in settings.stages):
        yield (
            "without the projection the source model also loses its own window (model_window_ms); "
            "to measure the projection alone, set that to auto, or use -c paper-iva"
        )


def _files_that(outputs: Iterable[int], verb: str) -> str:
    """Return some outputs' names, and a verb that agrees with them."""
    names = [f"source_{n + 1}" for n in outputs]
    return f"{names[0]} {verb}s" if len(names) == 1 else f"{', '.join(names)} {verb}"
