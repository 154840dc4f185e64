"""Audio that can be read through block by block, any number of times."""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from cbss.errors import InputError
from cbss.settings import limits
from cbss.signal import Signal
from cbss.signal.streams import BLOCK

Progress = Callable[[int, int], None]  # The seconds or iterations that are done, and their total.


class AudioStream(Protocol):
    """Samples of any length, in memory or not."""

    rate: int
    channels: int

    def blocks(self) -> Iterator[Signal]:
        """Yield all samples from the start, in blocks of any size."""


class ArrayStream:
    """A recording in memory, given as (sample, channel)."""

    def __init__(self, samples: ArrayLike, rate: float) -> None:
        try:
            array = np.asarray(samples)
        except ValueError:
            raise InputError("has rows of different lengths") from None
        if array.dtype.kind not in "iuf" or array.ndim not in (1, 2):
            raise InputError(
                f"must be real numbers shaped (sample, channel), not {array.dtype} {array.shape}"
            )
        if array.ndim == 2 and len(array) <= limits.MOST_CHANNELS < array.shape[1]:
            raise InputError(f"has shape {array.shape}; transpose it to (sample, channel)")
        if not isinstance(rate, int | float | np.integer | np.floating) or rate % 1:
            raise InputError(f"needs a rate in whole hertz, not {rate!r}")
        self.rate = int(rate)
        self._samples = array if array.ndim == 2 else array[:, None]
        self.channels = self._samples.shape[1]

    def blocks(self) -> Iterator[Signal]:
        """Yield the samples in single precision."""
        for start in range(0, len(self._samples), BLOCK):
            with np.errstate(over="ignore"):  # The survey refuses what overflows.
                block = self._samples[start : start + BLOCK].T.astype(np.float32, order="C")
            yield block
