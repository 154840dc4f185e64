"""Where a container's timestamps say that decoded sound is missing.

No sound is ever trimmed to fit them. A hole is a step in the timestamps that lasts to the end.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cbss.recording.findings import moments
from cbss.signal import Array

_ROUNDING = 0.0015  # Seconds. Matroska counts in milliseconds.
_LONGEST_SILENCE = 10.0  # A longer hole is filled only as far as another track has sound in it.
_BACKWARD = 0.05

Hole = tuple[float, float]  # The seconds of decoded sound before it, and its length.


@dataclass(frozen=True, eq=False)
class Timing:
    """The timestamp and the length of each frame of one track, in seconds."""

    stamps: Array
    lengths: Array

    @cached_property
    def decoded(self) -> Array:
        """The seconds of sound before each frame."""
        return np.cumsum(self.lengths) - self.lengths

    @cached_property
    def starts(self) -> Array:
        """When each frame begins, if stamps that run ahead and come back are not believed."""
        lags = np.minimum.accumulate((self.stamps - self.decoded)[::-1])[::-1]
        steps = np.diff(np.maximum(lags, self.stamps[0]), prepend=self.stamps[0])
        return self.stamps[0] + self.decoded + np.cumsum(steps * (steps > _ROUNDING))

    @property
    def overlap(self) -> float:
        """By how much there is more sound than the timestamps leave room for."""
        return float(self.starts[-1] - self.stamps[-1])


def holes_in(tracks: Sequence[Timing]) -> tuple[list[list[Hole]], list[str], list[str]]:
    """Return the silence that keeps each track in step, and the warnings and notes about it."""
    zero = min(0, *(track.stamps[0] for track in tracks))
    filled, warnings, notes = list[list[Hole]](), [], []
    for number, track in enumerate(tracks, 1):
        name = f"audio track {number}" if len(tracks) > 1 else "the sound"
        others = [other for other in tracks if other is not track]
        ends = np.append(zero, (track.starts + track.lengths)[:-1])
        holes, jumps = [], []
        for frame in np.flatnonzero(track.starts - ends > _ROUNDING):
            first, last, before = ends[frame], track.starts[frame], float(track.decoded[frame])
            is_short = last - first <= _LONGEST_SILENCE
            length = last - first if is_short else _sound_in(others, first, last)
            if length:
                holes.append((before, float(length)))
            if last - first - length > _LONGEST_SILENCE:
                jumps.append(before)
        filled.append(holes)
        notes += [
            f"{name} starts {s:.3f} s late; silence was put before it" for t, s in holes if not t
        ]
        if inner := [(time, length) for time, length in holes if time]:
            when, total = moments([time for time, _ in inner]), sum(s for _, s in inner)
            warnings.append(
                f"{name} has a hole at {when}; {total:.3f} s of silence keep it in step"
            )
        if jumps:
            warnings.append(
                f"the timestamps of {name} jump ahead at {moments(jumps)}; that was not followed"
            )
        if track.overlap > _BACKWARD:
            longer = f"{track.overlap:.1f} s longer than its timestamps say"
            warnings.append(f"{name} is {longer}; all of it was read")
    return filled, warnings, notes


def _sound_in(others: Sequence[Timing], first: float, last: float) -> float:
    """Return the length of a long hole, without the long stretches in which no track has sound."""
    if not any(np.abs(other.starts - last).min() < _LONGEST_SILENCE for other in others):
        return 0.0
    starts = np.concatenate([[last], *(other.starts for other in others)]).clip(first, last)
    stops = np.concatenate([[last], *(other.starts + other.lengths for other in others)])
    order = np.argsort(starts)
    idle = starts[order] - np.maximum.accumulate(np.append(first, stops[order][:-1]))
    return float(last - first - idle[idle > _LONGEST_SILENCE].sum())
