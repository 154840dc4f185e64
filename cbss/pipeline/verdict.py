"""Say truthfully how a run went, and what would do better."""

import numpy as np

from cbss.pipeline.applying.scene import Scene, rows_at
from cbss.pipeline.contrast import FAILED_BELOW, contrast, leakage
from cbss.pipeline.lesson import Lesson
from cbss.pipeline.talkers.arranging import Arranged, crowd_size, seems_restless
from cbss.recording.character import CLOSE_DB, level_swing
from cbss.recording.excerpts import gather
from cbss.recording.findings import clock
from cbss.recording.places import Movement
from cbss.recording.prepared import Prepared
from cbss.settings.values import OWN
from cbss.signal.threads import Threads

_LOUD_NOISE_DB = 12
_MAY_HIDE = 0.72  # A contrast above this leaves no room for another talker.
_FEW_MICROPHONES = 3  # With more, a crowd is too rare to spend a tenth of every run on.
_SHORTEST_SECONDS = 8
_MOST_LEAKAGE = 0.03
_LEAST_FOCUS = 0.7
_SECONDS_TO_TRY = 21
_MOMENTS_NAMED = 3


def judge(arranged: Arranged, lesson: Lesson, prepared: Prepared) -> tuple[float, list[str]]:
    """Return the contrast of the outputs that hold a source, and the warnings."""
    scene, linear, census = arranged.scene, arranged.linear, arranged.census
    is_plain = linear is not None and not scene.refiner and not scene.is_close
    if linear and census and scene.filter:  # A mask would raise the contrast of any result.
        is_single = census.count == 1 and not is_plain
        judged = linear.outputs[census.judged]
    else:
        judged, is_single = scene.hear(lesson.signal, lesson.threads), False
    score = contrast(judged, lesson.rate) if len(judged) > 1 else 1.0
    warnings = [
        f"nobody was heard at microphone {prepared.numbers[output.ear] + 1}, so its track is quiet"
        for output in scene.outputs
        if output.is_idle
    ]
    if score < FAILED_BELOW and not is_single and not (scene.is_close and not linear):
        warnings.append(
            f"the separation probably failed: its contrast is {score:.2f}, below {FAILED_BELOW}; "
            "check the number of sources, and that they do not move"
        )
    if not census or scene.is_close or scene.moves:
        return score, warnings
    if census.clarity < _LOUD_NOISE_DB and census.count and _is_long(lesson):
        advice = "; -c meeting suppresses more of it" if is_plain else ""
        warnings.append(
            f"the noise is only {census.clarity:.0f} dB below the sources, and some stays{advice}"
        )
    has_moved = prepared.movement.changes and not lesson.settings.follow  # That is the hint then.
    return score, warnings + ([] if has_moved else _hints(arranged, lesson, score))


def _is_long(lesson: Lesson) -> bool:
    """Say whether there are enough pauses to know the noise by, and words to count a crowd by."""
    return lesson.signal.shape[1] > _SHORTEST_SECONDS * lesson.rate


def _hints(arranged: Arranged, lesson: Lesson, score: float) -> list[str]:
    """Name the one flag or preset that this recording calls for."""
    scene, census, kept = arranged.scene, arranged.census, lesson.channels.kept
    assert census is not None
    count, settings = len(scene.outputs), lesson.settings
    if settings.ref_mic != OWN and level_swing(lesson.signal[kept], lesson.rate) > CLOSE_DB:
        return ["each talker seems to have a microphone of their own; rerun with -c podcast"]
    rows = sorted(census.ranking[:count])
    if 0 < census.count < count <= len(kept):
        empty = [f"source_{n + 1}" for n, row in enumerate(rows) if row not in census.talkers]
        holds = "holds" if len(empty) == 1 else "hold"
        return [
            f"{', '.join(empty)} {holds} no talker, only noise and echo; "
            "rerun with --sources detect or -c meeting"
        ]
    may_hide = score < _MAY_HIDE and len(kept) <= _FEW_MICROPHONES and _is_long(lesson)
    if count < census.count or (
        settings.sources is None
        and settings.refine is None
        and not scene.refiner
        and may_hide
        and crowd_size(lesson, len(kept) + 1) > count
    ):
        return ["there seem to be more talkers than outputs; rerun with -c meeting, or --sources N"]
    return []


def movement_hints(movement: Movement, arranged: Arranged) -> list[str]:
    """Return what a run without `follow` should say."""
    if changes := movement.changes:
        more = len(changes) - _MOMENTS_NAMED
        when = ", ".join(clock(time) + " s" * (time < 59.95) for time in changes[:_MOMENTS_NAMED])
        when += f" and {more} more times" if more > 0 else ""
        return [f"somebody seems to change place at {when}; rerun with --follow"]
    linear, census = arranged.linear, arranged.census
    if (
        linear
        and census
        and not arranged.scene.is_close
        and seems_restless(movement, linear, census)
    ):
        return ["somebody seems to move from start to end; rerun with --follow"]
    return []


def misfit(scene: Scene, prepared: Prepared) -> list[str]:
    """Warn if a saved scene does not separate this recording."""
    signal = gather(prepared, _SECONDS_TO_TRY)
    if signal.shape[1] < prepared.rate or not signal.any():
        return []
    signal /= np.abs(signal).max()
    if scene.filter:
        homes = scene.homes or [scene.filter.reference] * scene.filter.sources
        plain = Scene(scene.filter, rows_at(homes))
        is_poor = leakage(plain.hear(signal, Threads()), prepared.rate) > _MOST_LEAKAGE
    else:
        assert scene.refiner is not None
        is_poor = scene.refiner.focus_on(signal) < _LEAST_FOCUS * scene.refiner.focus
    advice = "were channels swapped, or did somebody move? Learn a new one"
    return [f"the filter does not fit this recording: {advice}"] if is_poor else []
