"""Place every recorder on the first one's timeline, directly or by way of another."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, pairwise

import numpy as np

from cbss.recording.clocks.clock import Clock, compare
from cbss.recording.clocks.pair import ANGLES, peaks
from cbss.recording.clocks.sketch import RATE, Sketch
from cbss.recording.clocks.tracking import SHARED
from cbss.signal import Array
from cbss.signal.levels import is_speech
from cbss.signal.spans import Spans

PAUSE = 0.5  # Seconds. What is missing for less was a lost buffer.
_SEAMLESS = 0.01  # Seconds. With a smaller hole, a recorder only began a new file.
_LOOK = 0.1  # Seconds between the moments at which files are compared.
_ONLY_THERE = 0.02  # The share of a call's talk that may seem to be on no other file.


@dataclass(frozen=True, eq=False)
class Placed:
    """A file's clock, or None if it shares no sound. `through` is the file that it was found by."""

    sketch: Sketch
    clock: Clock | None
    through: int | None = None

    @property
    def span(self) -> tuple[float, float]:
        """When it starts and stops, on the timeline."""
        if not self.clock:
            return 0.0, self.sketch.seconds
        lag = self.clock.lags[-1] + sum(size for _, size in self.clock.jumps)
        stop = self.sketch.seconds - lag
        return self.clock.offset, stop + (self.clock.knots[-1] - stop) * self.clock.drift


def place(sketches: Sequence[Sketch]) -> tuple[list[Placed], Spans]:
    """Return each file's place, and the first one's pauses: after which second, and how long.

    The timeline goes on through those, so that what the others recorded meanwhile is kept.
    """
    placed = [Placed(sketch, None) for sketch in sketches]
    guides = [0]
    for guide in guides:
        for number, sketch in enumerate(sketches):
            if number not in guides and (found := compare(sketches[guide], sketch)):
                known = placed[guide].clock
                placed[number] = Placed(sketch, found.after(known) if known else found, guide)
                guides.append(number)
    pauses: Spans = []
    clocks = [one.clock for one in placed if one.clock and one.through == 0]
    for time, size in sorted(jump for clock in clocks for jump in clock.jumps):
        is_new = not (pauses and time - pauses[-1][0] < 2 * PAUSE)
        if size > PAUSE and is_new and 0 < time < sketches[0].seconds:
            pauses.append((time, size))
    return [replace(one, clock=one.clock and one.clock.through(pauses)) for one in placed], pauses


def in_a_row(placed: Sequence[Placed], formats: Sequence[object]) -> list[list[int]]:
    """Group the files: those that follow one another are one microphone."""
    groups: list[list[int]] = []
    for number, one in enumerate(placed):
        fitting = (
            group
            for group in groups
            if one.clock
            and formats[group[0]] == formats[number]
            and all((n == 0 or placed[n].clock) and _shared(placed[n], one) < _LOOK for n in group)
        )
        if group := next(fitting, None):
            group.append(number)
        else:
            groups.append([number])
    return [sorted(group, key=lambda number: placed[number].span) for group in groups]


def holes_in(placed: Sequence[Placed], row: list[int]) -> Spans:
    """Return after how many seconds of some files in a row there is a hole, and how long it is."""
    holes, end = [], 0.0
    for a, b in pairwise(row):
        end += placed[a].sketch.seconds
        length = placed[b].span[0] - placed[a].span[1]
        for guide in range(len(placed)):  # The room must sound the same on both sides.
            before, after = (_pattern(placed, guide, number) for number in (a, b))
            shift, height = peaks(after * before.conj())[0]
            if height > SHARED:
                length -= shift / RATE
                break
        if length > _SEAMLESS:
            drifts = [own.drift for number in row if (own := placed[number].clock)]
            holes.append((end, length * (1 + np.mean(drifts) * (0 not in row))))
    return holes


def _pattern(placed: Sequence[Placed], guide: int, number: int) -> Array:
    own, other = placed[number], placed[guide]
    if own.clock and own.through == guide:
        return own.clock.pattern
    return other.clock.pattern.conj() if other.clock and other.through == number else 0j * ANGLES


def is_call(placed: Sequence[Placed], number: int) -> bool:
    """Say whether a file is the recording of a whole call, and so of use only for sync.

    Such a file shares sound with files that share none with each other, and adds no speech.
    """
    linked = [one for one in placed if one.through == number]
    if (guide := placed[number].through) is not None:
        linked.append(placed[guide])
    pairs = ((a, b) for a, b in combinations(linked, 2) if _shared(a, b) > 10 * PAUSE)
    if not any(compare(a.sketch, b.sketch) is None for a, b in pairs):
        return False
    times = np.arange(*placed[number].span, _LOOK)

    def talk(one: Placed, share: float) -> Array:
        flags = is_speech(one.sketch.levels, share)
        own = one.clock.times(times) if one.clock else times
        return np.interp(own, np.arange(len(flags)) * _LOOK, flags, left=0, right=0) > 0

    others = np.convolve(np.any([talk(one, 0.003) for one in linked], axis=0), np.ones(5), "same")
    return bool(np.mean(others[talk(placed[number], 0.03)] == 0) < _ONLY_THERE)


def _shared(a: Placed, b: Placed) -> float:
    return min(a.span[1], b.span[1]) - max(a.span[0], b.span[0])
