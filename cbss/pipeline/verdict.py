"""Say truthfully how a run went, and what would do better."""

from collections.abc import Iterable
from dataclasses import dataclass

from cbss.pipeline.applying.labelling import Track
from cbss.pipeline.contrast import FAILED_BELOW, contrast
from cbss.pipeline.talkers.separated import Separated
from cbss.pipeline.talkers.separating import Separation
from cbss.pipeline.tracks import measured_tracks, unknown_tracks
from cbss.recording.character import is_close
from cbss.recording.excerpts import Excerpts
from cbss.recording.findings import moments
from cbss.recording.prepared import Prepared
from cbss.settings.values import DETECT, OWN, Settings
from cbss.turns.value import Turns

_LEAST_ISOLATION_DB = 6  # Below this, two tracks may be one person, or turns may be wrong.
_WORTH_REFINING_DB = 15  # A linear result below this leaves the others plain to hear.
_LOUD_NOISE_DB = 12
_MAY_HIDE = 0.72  # A contrast above this leaves no room for another talker.
_SHORTEST_SECONDS = 8  # With less, there are too few pauses to know the noise by.


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """The figures are those of the first scene."""

    contrast: float
    tracks: tuple[Track, ...]
    warnings: tuple[str, ...]


def judge(separation: Separation, prepared: Prepared) -> Verdict:
    """Measure a separation on its own excerpts."""
    first, turns = separation.parts[0], separation.turns
    material, scene = first.material, first.scene
    is_plain = first.linear and first.counted and not scene.refiner and not turns.talkers
    unmuted = (
        first.linear.outputs
        if first.linear and is_plain
        else scene.hear(material.signal, material.threads)
    )
    tracks = unknown_tracks(scene)
    if turns.talkers:
        tracks = measured_tracks(
            scene, turns, Excerpts(material.signal, material.times), unmuted, material.rate
        )
    score = first.contrast
    if score is None:
        score = contrast(unmuted, material.rate) if len(unmuted) > 1 else 1.0

    warnings = [*turns.doubts]
    warnings += [
        f"nobody was heard at microphone {prepared.numbers[output.microphone] + 1}, so its track is quiet"
        for output in scene.outputs
        if output.is_idle
    ]
    if material.presence:
        warnings += _of_turns(first, turns, tracks)
    elif material.channels.kept:
        for part in separation.parts:
            warnings += _of_blind_start(part, turns, score if part is first else part.contrast)
        warnings += _hints(first, turns, tracks)
    if guessed := [start for start, n in separation.timeline if separation.guesses[n]]:
        warnings.append(
            f"who is who after the change at {moments(guessed)} is a guess; check the sources there"
        )
    return Verdict(contrast=score, tracks=tracks, warnings=tuple(dict.fromkeys(warnings)))


def _of_turns(part: Separated, turns: Turns, tracks: tuple[Track, ...]) -> list[str]:
    """Doubt the count and the turns that steered a run."""
    settings, talkers, files = part.material.settings, len(turns.talkers), len(part.scene.outputs)
    heard = f"{talkers} talker{'s' * (talkers > 1)} {'named' if turns.is_given else 'heard'}"
    warnings = []
    if talkers > files:
        warnings.append(
            f"there are {heard}, and only the loudest {files} got a file; ask for more sources"
        )
    elif talkers < files and not settings.close:
        warnings.append(
            f"there {'are' if talkers > 1 else 'is'} only {heard}, so {_files(range(talkers, files), 'holds')} no talker"
        )
    elif turns.is_count_doubtful:
        warnings.append(
            f"the count of {heard} is doubtful; listen to the tracks{_or_count(settings)}"
        )
    if poor := {
        n: track.isolation_db
        for n, track in enumerate(tracks)
        if track.isolation_db is not None and track.isolation_db < _LEAST_ISOLATION_DB
    }:
        advice = (
            "check the labels" if turns.is_given else "correct the labels, and give them to --turns"
        )
        warnings.append(
            f"{_files(poor, 'holds')} the others only {min(poor.values()):.0f} dB down unless they are muted, so the turns are doubtful; {advice}"
        )
    return warnings


def _of_blind_start(part: Separated, turns: Turns, score: float | None) -> list[str]:
    """Doubt a run that no turns steered."""
    material, counted, scene = part.material, part.counted, part.scene
    settings, warnings = material.settings, []
    is_single = counted and counted.count == 1 and scene.refiner
    if score is not None and score < FAILED_BELOW and not is_single:
        warnings.append(
            f"the separation probably failed: its contrast is {score:.2f}, below {FAILED_BELOW}; "
            "check the number of sources, and that they do not move"
        )
    elif settings.sources == DETECT and (score or 0) < _MAY_HIDE:
        warnings.append(
            f"nobody talks alone, so the count of {len(scene.outputs)} is doubtful{_or_count(settings)}"
        )
    is_long = material.signal.shape[1] > _SHORTEST_SECONDS * material.rate
    if (
        counted
        and counted.count
        and counted.clarity < _LOUD_NOISE_DB
        and is_long
        and not (scene.is_close or scene.moves)
    ):
        advice = "; -c meeting suppresses more of it" * (
            not scene.refiner and settings.sources != DETECT
        )
        warnings.append(
            f"the noise is only {counted.clarity:.0f} dB below the sources, and some stays{advice}"
        )
    return warnings


def _hints(part: Separated, turns: Turns, tracks: tuple[Track, ...]) -> list[str]:
    """Name the one flag or preset that a run without turns calls for."""
    material, scene, counted = part.material, part.scene, part.counted
    settings, files, movement = material.settings, len(scene.outputs), turns.movement
    if settings.close or settings.sources == DETECT:
        meeting = None
    elif settings.ref_mic != OWN and is_close(
        material.signal[material.channels.kept], material.rate
    ):
        return ["each talker seems to have a microphone of their own; rerun with -c podcast"]
    else:
        meeting = "-c meeting" if not settings.residual else None
    if movement.changes and not settings.follow:
        return [
            f"somebody seems to change place at {moments(movement.changes)}; rerun with --follow"
        ]
    advice = f"; rerun with {meeting}" if meeting else ""
    talkers = len(turns.talkers) or (counted.count if counted else files)
    if talkers > files and not (settings.close or scene.moves):
        return [f"there seem to be more talkers than outputs{advice}"]
    if 0 < talkers < files and counted and not settings.close and not scene.moves:
        rows = sorted(counted.ranking[:files])
        empty = [n for n, row in enumerate(rows) if row not in counted.ranking[:talkers]]
        return [f"{_files(empty, 'holds')} no talker, only noise and echo{advice}"]
    least = min(
        (track.isolation_db for track in tracks if track.isolation_db is not None), default=None
    )
    if least is not None and least < _WORTH_REFINING_DB and not scene.refiner:
        return [
            f"the others are only {least:.0f} dB down on a track, as is usual where people move{advice}"
        ]
    if not (settings.follow or turns.talkers or settings.close) and part.drifts:
        return ["somebody seems to move from start to end; rerun with --follow"]
    return []


def _files(outputs: Iterable[int], verb: str) -> str:
    names = [f"source_{n + 1}" for n in outputs]
    return f"{', '.join(names)} {verb if len(names) == 1 else verb.removesuffix('s')}"


def _or_count(settings: Settings) -> str:
    return "" if settings.count else "; if you know the number, give it to --sources"
