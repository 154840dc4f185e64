"""The direction of a sound, as the delays and level differences between pairs of microphones.

A delay is the time difference of arrival (TDOA) at the peak of GCC-PHAT. It belongs to the direct
path. A small movement of the head changes the pattern of the room's echoes, but hardly the delay.
Coincident microphones have no delays, and tell a direction by level alone.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from cbss.diarization import parameters
from cbss.signal import Array
from cbss.signal.gcc_phat import gcc

_LAGS = 2048  # Over ten for each bin, so that the peak needs no interpolation.


@dataclass(frozen=True, eq=False)
class Direction:
    """Both lists have one value for each pair of microphones."""

    delays: list[float]  # In periods of the highest frequency: about 0.2 ms.
    level_differences: list[float]  # The difference of the two powers, over their sum.

    @classmethod
    def of(cls, sums: Array, counts: Array) -> Self:
        """Estimate it from the `SpatialFeatures.cues` of `counts` points, summed as (bin, cue)."""
        weights = 1 / (counts + parameters.FEW_POINTS)
        real, imaginary, levels = (sums * weights[:, None]).reshape(len(sums), -1, 3).T
        lags, strengths = gcc(real + 1j * imaginary, 1 / len(sums), (-np.inf, np.inf), _LAGS)
        differences = levels.sum(axis=1) / parameters.LEVEL_CUE / (counts @ weights + 1e-6)
        return cls(lags[strengths.argmax(axis=1)].tolist(), differences.tolist())

    def distance(self, other: "Direction") -> float:
        """Return roughly the angle between two directions, in radians.

        The array's size is unknown, so the delays are taken relative to their own size.
        """
        root = math.sqrt(len(self.delays))  # Turns each norm into a root mean square.
        size = math.hypot(*self.delays, *other.delays) + root * parameters.SMALLEST_ARRAY
        by_delay = math.dist(self.delays, other.delays) / size
        by_level = math.dist(self.level_differences, other.level_differences) / root
        return math.hypot(by_delay, by_level)
