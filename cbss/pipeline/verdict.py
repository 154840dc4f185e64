"""Say truthfully how a run went."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from cbss.diarization.turns import Diarization
from cbss.pipeline.advice import advice, files_that, give_count
from cbss.pipeline.applying.labelling import Track
from cbss.pipeline.applying.scene import Scene
from cbss.pipeline.contrast import FAILED_BELOW, contrast
from cbss.pipeline.sparing import spared
from cbss.pipeline.talkers.separated import Separated
from cbss.pipeline.talkers.separating import Separation
from cbss.pipeline.tracks import measured_tracks, unknown_tracks
from cbss.recording.excerpts import Excerpts
from cbss.recording.findings import moments
from cbss.recording.recording import Recording
from cbss.settings.values import DETECT

_LEAST_ISOLATION_DB = 6  # Below this, two tracks may be one person, or turns may be wrong.
_LOUD_NOISE_DB = 12
_MAY_HIDE = 0.72  # A contrast above this leaves no room for another talker.
_SHORTEST_SECONDS = 8  # With less, there are too few pauses to know the noise by.


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """The figures are those of the first scene."""

    scene: Scene  # With the tracks that it would not better left alone.
    contrast: float
    tracks: tuple[Track, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def judge(separation: Separation, prepared: Recording) -> Verdict:
    """Measure a separation on its own excerpts."""
    first, turns = separation.parts[0], separation.turns
    material, scene, score = first.material, first.scene, first.contrast
    tracks, notes = unknown_tracks(scene), []
    if turns.talkers or score is None:
        unmuted = replace(scene, dereverb=None).hear(material.signal, material.threads)
        if turns.talkers:
            excerpts = Excerpts(material.signal, material.times)
            tracks = measured_tracks(scene, turns, excerpts, unmuted, material.rate)
        if score is None:
            sounding = [
                not output.is_raw or row.any()
                for output, row in zip(scene.outputs, unmuted, strict=True)
            ]
            score = contrast(unmuted[sounding], material.rate) if sum(sounding) > 1 else 1.0
    if scene.is_close and len(separation.parts) == 1:
        scene, tracks = spared(scene, material, tracks)
    if clean := [n for n, output in enumerate(scene.outputs) if output != first.scene.outputs[n]]:
        notes.append(f"{files_that(clean, 'come')} clean already, so nothing was changed there")
    for n, track in enumerate(tracks):
        if sum(talker.voices for talker in track.talkers or ()) > 1 and scene.is_close:
            notes.append(f"a second voice seems to have no microphone, and stays on source_{n + 1}")
    if material.settings.dereverb and (unchanged := _with_room_left_in(scene)):
        why = "it has none, holds music, or passes through"
        notes.append(f"{files_that(unchanged, 'get')} no echo taken out: {why}")

    idle = (prepared.numbers[output.microphone] + 1 for output in scene.outputs if output.is_idle)
    warnings = [*turns.doubts]
    warnings += [f"nobody was heard at microphone {n}, so its track is quiet" for n in idle]
    if material.activity:
        warnings += _of_turns(first, turns, tracks)
    elif material.channels.kept and not scene.bleed:
        for part in separation.parts:
            warnings += _of_blind_start(part, score if part is first else part.contrast)
        warnings += filter(None, [advice(first, turns, tracks)])
    if guessed := [start for start, n in separation.timeline if separation.guesses[n]]:
        warnings.append(
            f"who is who after the change at {moments(guessed)} is a guess; check the sources there"
        )
    return Verdict(
        scene=scene,
        contrast=score,
        tracks=tracks,
        warnings=tuple(dict.fromkeys(warnings)),
        notes=tuple(notes),
    )


def _with_room_left_in(scene: Scene) -> list[int]:
    return [
        n
        for n, output in enumerate(scene.outputs)
        if output.is_raw or not (scene.dereverb and scene.dereverb.filters[n].any())
    ]


def _of_turns(part: Separated, turns: Diarization, tracks: tuple[Track, ...]) -> Iterator[str]:
    """Doubt the count and the turns that steered a run."""
    settings, talkers = part.material.settings, len(turns.talkers)
    files = sum(not output.is_raw for output in part.scene.outputs)
    count = f"{talkers} talker{'s' * (talkers > 1)}"
    found = f"{'the labels name' if turns.is_given else 'cbss heard'} {count}"
    if talkers > files and not settings.close:
        yield f"{found}, and only the loudest {files} got a file; ask for more sources"
    elif talkers < files and not settings.close:
        yield f"{found}, so {files_that(range(talkers, files), 'hold')} no talker"
    elif turns.is_count_doubtful:
        yield f"the count of {count} is doubtful, so listen to the tracks{give_count(settings)}"

    known = {n: t.isolation_db for n, t in enumerate(tracks) if t.isolation_db is not None}
    if poor := [n for n in known if known[n] < _LEAST_ISOLATION_DB]:
        remedy = "check the labels" if turns.is_given else "correct the labels for --turns"
        yield (
            f"{files_that(poor, 'hold')} the others only {min(known.values()):.0f} dB down "
            f"unless they are muted, so the turns are doubtful; {remedy}"
        )


def _of_blind_start(part: Separated, score: float | None) -> Iterator[str]:
    """Doubt a run that no turns steered."""
    material, counted, scene = part.material, part.counted, part.scene
    settings, is_single = material.settings, counted and counted.count == 1 and scene.refiner
    if score is not None and score < FAILED_BELOW and not is_single:
        yield (
            f"the separation probably failed: its contrast is {score:.2f}, below {FAILED_BELOW}; "
            "check the number of sources, and that they do not move"
        )
    elif settings.sources == DETECT and (score or 0) < _MAY_HIDE:
        count = len(scene.outputs)
        yield f"nobody talks alone, so the count of {count} is doubtful{give_count(settings)}"

    is_long = material.signal.shape[1] > _SHORTEST_SECONDS * material.rate
    is_judged = is_long and not (scene.is_close or scene.moves)
    if is_judged and counted and counted.count and counted.snr_db < _LOUD_NOISE_DB:
        is_linear = not scene.refiner and settings.sources != DETECT
        remedy = "; -c meeting suppresses more of it" * is_linear
        below = f"{counted.snr_db:.0f} dB below the sources"
        yield f"the noise is only {below}, and some stays{remedy}"
