"""While a microphone of an array is off, another one stands in, so that no speech is lost."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cbss.recording.findings import Finding
from cbss.recording.transform import Transform
from cbss.signal import Array, Signal


@dataclass(frozen=True, eq=False)
class StandIns(Transform):
    """Fills the `absences` from the first of the `microphones` that runs, at the same level.

    Those spans are never separated or learned from, so only the written tracks hear the stand-in.
    """

    absences: Sequence[Finding]
    microphones: list[int]
    powers: Array  # Of each channel.
    rate: int

    def apply(self, blocks: Iterable[Signal]) -> Iterator[Signal]:
        """Yield the channels with their holes filled."""
        start, rows, levels = 0, np.array(self.microphones), np.sqrt(self.powers + 1e-40)
        for block in blocks:
            is_off = np.zeros(block.shape, bool)
            for absence in self.absences:
                first, last = (round(t * self.rate) - start for t in (absence.start, absence.stop))
                is_off[absence.channel, max(first, 0) : max(last, 0)] = True
            start += block.shape[1]
            if is_off.any():
                running = rows[is_off[rows].argmin(axis=0)]
                heard = block[running, np.arange(block.shape[1])] / levels[running]
                is_filled = is_off & ~is_off[rows].all(axis=0)
                block = np.where(is_filled, levels[:, None] * heard, block).astype(np.float32)
            yield block
