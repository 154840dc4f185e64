"""Place every recorder on one timeline, directly or by way of another.

Files that share sound make a *group*, which is measured against its *root*. The roots are chosen
by the files' lengths and sound, so the order of the files has no effect.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from cbss.recording.clocks.clock import Clock, compare
from cbss.recording.clocks.pair import turn
from cbss.recording.clocks.sketch import RATE, Sketch
from cbss.signal.spans import Spans

PAUSE = 0.5  # Seconds. What is missing for less was a lost buffer.
_LARGEST_OFFSET, _LARGEST_DRIFT = 0.05, 1e-6  # Of files from one recorder.
# A talker who moves looks like drift. So it must stand out of its doubt by this much, and by
# more where the files have one length, as those of one recorder do.
_SURE, _SURER = 2.0, 30.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Placed:
    """A file's clock, the root of its group, and the file `through` which it was found."""

    sketch: Sketch
    clock: Clock
    root: int
    through: int | None = None
    is_exact: bool = True  # It has the timeline's own clock, so it needs no resampling.

    @property
    def span(self) -> tuple[float, float]:
        """When it starts and stops, on the timeline."""
        return self.clock.offset, float(self.clock.first_time(self.sketch.seconds))

    def shared_seconds(self, other: "Placed") -> float:
        """Return for how long both files run. That is negative if they never do."""
        return min(self.span[1], other.span[1]) - max(self.span[0], other.span[0])

    def later(self, seconds: float, rate: int) -> "Placed":
        """Return this file so much later, to a whole sample."""
        return replace(self, clock=self.clock.after(Clock.steady(round(seconds * rate) / rate)))


def by_precedence(sketches: Sequence[Sketch]) -> list[int]:
    """Return the files' numbers: first the tracks of the largest recorder, then the longest."""

    def key(number: int) -> tuple[int, float, bytes]:
        own = sketches[number]
        tracks = sum(other.seconds == own.seconds for other in sketches)
        return tracks, own.recorded, own.levels.tobytes()

    return sorted(range(len(sketches)), key=key, reverse=True)


def place(
    sketches: Sequence[Sketch], rate: int, *, follows_first: bool, force: bool
) -> list[Placed]:
    """Return each file's place on a timeline with this `rate`.

    The timeline starts with the earliest file, or if it `follows_first`, it is the first file's.
    With `force`, even the files of one recorder get the clock that was measured.
    """
    waiting = list(range(len(sketches))) if follows_first else by_precedence(sketches)
    placed: dict[int, Placed] = {}
    while waiting:
        group = _group(sketches, waiting, force=force)
        group = _through_pauses(group, PAUSE if follows_first else 0, rate)
        if not follows_first:
            group = _at_median_rate(group)
        # No sound tells when this group began. Files of like length were likely started together.
        pairs = product(placed.values(), group.values())
        if placed and not follows_first:
            old, new = min(pairs, key=lambda two: np.ptp([one.sketch.seconds for one in two]))
            group = {n: one.later(old.span[0] - new.span[0], rate) for n, one in group.items()}
        placed |= group
        waiting = [number for number in waiting if number not in placed]
    start = 0 if follows_first else min(one.span[0] for one in placed.values())
    return [placed[number].later(-start, rate) for number in range(len(sketches))]


def _group(sketches: Sequence[Sketch], waiting: list[int], *, force: bool) -> dict[int, Placed]:
    """Return the first waiting file, and all that share sound with it or with one another."""
    root = waiting[0]
    group = {root: Placed(sketch=sketches[root], clock=Clock.steady(), root=root)}

    def by_way_of(guide: int, sketch: Sketch) -> Placed | None:
        if not (found := compare(sketches[guide], sketch)):
            return None
        one = replace(group[guide], sketch=sketch, through=guide)
        if force or _is_another_recorder(found, sketches[guide], sketch):
            return replace(one, clock=found.after(one.clock), is_exact=False)
        pattern = found.pattern * turn(np.array(RATE * found.offset))  # As the files lie.
        return replace(one, clock=replace(one.clock, confidence=found.confidence, pattern=pattern))

    def best_guide(one: Placed) -> int:
        """Prefer a track of the same recorder, and then the file that runs beside it longest."""
        own = one.sketch.seconds
        shares = {n: round(one.shared_seconds(other) / own, 1) for n, other in group.items()}
        return max(group, key=lambda n: (sketches[n].seconds == own, shares[n]))

    for guide in (guides := [root]):
        for number in waiting:
            if number not in group and (one := by_way_of(guide, sketches[number])):
                best = best_guide(one)
                group[number] = (best != guide and by_way_of(best, one.sketch)) or one
                guides.append(number)
    return group


def _is_another_recorder(clock: Clock, first: Sketch, other: Sketch) -> bool:
    sure = _SURER if first.samples == other.samples else _SURE
    is_drifting = abs(clock.drift) > max(_LARGEST_DRIFT, sure * clock.doubt)
    is_apart = abs(clock.offset) > _LARGEST_OFFSET or first.rate != other.rate
    return is_drifting or is_apart or bool(clock.told_jumps)


def _through_pauses(group: dict[int, Placed], shortest: float, rate: int) -> dict[int, Placed]:
    """Let the timeline go on while the root was paused, to keep what the others recorded then."""
    pauses: Spans = []
    jumps = (jump for one in group.values() for jump in one.clock.told_jumps)
    for time, size in sorted(jumps):
        if size > shortest and not (pauses and time - pauses[-1][0] < 2 * PAUSE):
            pauses.append((time, round(size * rate) / rate))
    return {n: replace(one, clock=one.clock.through(pauses)) for n, one in group.items()}


def _at_median_rate(group: dict[int, Placed]) -> dict[int, Placed]:
    """Give the timeline the median of the clocks' rates, which is nearest to the true time."""
    drifts = np.sort([one.clock.drift for one in group.values()])
    median = min(drifts[len(group) // 2], drifts[(len(group) - 1) // 2], key=abs)
    if abs(median) < _LARGEST_DRIFT:
        return group
    root = Clock.steady(drift=-median / (1 + median))
    moved = ((n, one, one.clock.after(root)) for n, one in group.items())
    return {n: replace(one, clock=clock, is_exact=False) for n, one, clock in moved}
