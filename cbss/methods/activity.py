"""Source activity: when each source may sound, in the form in which turns guide the methods."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cbss.signal import Array
from cbss.signal.stft import TightStft
from cbss.signal.streams import Window


@dataclass(frozen=True, eq=False)
class Activity:
    """Values (source, step) from 0, for silent, to 1. A step lasts `seconds`."""

    values: Array
    seconds: float

    def in_frames(self, stft: TightStft, rate: float, frames: int, start: int = 0) -> Array:
        """Return the mean over the middle half of each frame of a signal that begins at `start`."""
        centres = (start + np.arange(frames) * stft.hop + stft.size / 2 - stft.margin) / rate
        reach = stft.size / rate / 4
        edges = np.arange(self.values.shape[1] + 1) * self.seconds
        first, last = (np.clip(centres + side * reach, 0, edges[-1]) for side in (-1, 1))
        first = np.minimum(first, edges[-1] - self.seconds)  # The padding is like the ends.
        last = np.maximum(last, self.seconds)
        sums = self._sums
        totals = np.array([np.interp(last, edges, s) - np.interp(first, edges, s) for s in sums])
        return np.clip(totals * self.seconds / (last - first), 0, 1).astype(np.float32)

    def note(self, values: Array, stft: TightStft, rate: float, window: Window) -> None:
        """Put the `values` (source, frame) of a window's frames into the steps of its core."""
        step = self.seconds * rate
        core = window.start + np.array([window.core.start, window.core.stop])
        steps = np.arange(*np.ceil(core / step).astype(int))
        frames = ((steps + 0.5) * step - window.start + stft.margin - stft.size / 2) / stft.hop
        self.values[:, steps] = values.take(np.rint(frames).astype(int), axis=1, mode="clip")

    @cached_property
    def _sums(self) -> Array:
        return np.pad(np.cumsum(self.values, axis=1, dtype=float), ((0, 0), (1, 0)))
