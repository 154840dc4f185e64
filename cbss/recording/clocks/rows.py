"""Tell from their places which files are one microphone, and which only records a call."""

from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np

from cbss.recording.clocks.clock import compare
from cbss.recording.clocks.pair import ANGLES, peaks
from cbss.recording.clocks.placing import PAUSE, Placed
from cbss.recording.clocks.sketch import RATE
from cbss.recording.clocks.tracking import SHARED
from cbss.signal import Array
from cbss.signal.levels import is_speech
from cbss.signal.spans import Spans

_SEAMLESS = 0.01  # Seconds. With a smaller hole, a recorder only began a new file.
_LOOK = 0.1  # Seconds between the moments at which files are compared.
_ONLY_THERE = 0.02  # The share of a call's talk that may seem to be on no other file.


def in_a_row(placed: Sequence[Placed], formats: Sequence[object]) -> list[list[int]]:
    """Return the rows of files that follow one another. Each row is one microphone."""
    rows: list[list[int]] = []
    for number in sorted(range(len(placed)), key=lambda n: placed[n].span):
        one = placed[number]
        fitting = (
            row
            for row in rows
            if (formats[row[-1]], placed[row[-1]].root) == (formats[number], one.root)
            and one.shared_seconds(placed[row[-1]]) < _LOOK
        )
        if row := next(fitting, None):
            row.append(number)
        else:
            rows.append([number])
    return sorted(rows, key=min)


def holes_in(placed: Sequence[Placed], row: list[int]) -> Spans:
    """Return after how many seconds of some files in a row there is a hole, and how long it is."""
    holes, end = [], 0.0
    for a, b in pairwise(row):
        end += placed[a].sketch.seconds
        length = placed[b].span[0] - placed[a].span[1]
        # The room must sound the same on both sides.
        both = (_pattern(placed, n, b) * _pattern(placed, n, a).conj() for n in range(len(placed)))
        shift, height = max((peaks(cross)[0] for cross in both), key=lambda peak: peak[1])
        if height > SHARED:
            length -= shift / RATE
        if length > _SEAMLESS:
            holes.append((end, length * (1 + np.mean([placed[n].clock.drift for n in row]))))
    return holes


def _pattern(placed: Sequence[Placed], guide: int, number: int) -> Array:
    own, other = placed[number], placed[guide]
    if own.through == guide:
        return own.clock.pattern
    return other.clock.pattern.conj() if other.through == number else 0j * ANGLES


def is_call(placed: Sequence[Placed], number: int) -> bool:
    """Say whether a file is the recording of a whole call, and so of use only for sync.

    Such a file shares sound with files that share none with each other, and adds no speech.
    """
    linked = [one for one in placed if one.through == number]
    if (guide := placed[number].through) is not None:
        linked.append(placed[guide])
    pairs = ((a, b) for a, b in combinations(linked, 2) if a.shared_seconds(b) > 10 * PAUSE)
    if not any(compare(a.sketch, b.sketch) is None for a, b in pairs):
        return False
    times = np.arange(*placed[number].span, _LOOK)

    def talk(one: Placed, share: float) -> Array:
        flags = is_speech(one.sketch.levels, share)
        own = one.clock.times(times)
        return np.interp(own, np.arange(len(flags)) * _LOOK, flags, left=0, right=0) > 0

    others = np.convolve(np.any([talk(one, 0.003) for one in linked], axis=0), np.ones(5), "same")
    return bool(np.mean(others[talk(placed[number], 0.03)] == 0) < _ONLY_THERE)
