"""Audio that can be read through block by block, any number of times."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from cbss.errors import InputError
from cbss.recording.findings import Finding
from cbss.settings import limits
from cbss.signal import Signal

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
        self.channels = array.shape[1] if array.ndim == 2 else 1
        self._samples = array

    def blocks(self) -> Iterator[Signal]:
        """Yield the samples in single precision."""
        for start in range(0, len(self._samples), 1 << 16):
            with np.errstate(over="ignore"):  # The survey refuses what overflows.
                block = self._samples[start : start + (1 << 16)].T.astype(np.float32, order="C")
            yield block


class Picked:
    """Some channels of a recording, or all. `numbers` are counted from 0."""

    def __init__(self, whole: AudioStream, numbers: Sequence[int] | None) -> None:
        self.whole, self.numbers = whole, tuple(numbers or range(whole.channels))
        self.rate, self.channels = whole.rate, len(self.numbers)
        if (last := max(self.numbers) + 1) > whole.channels:
            raise InputError(f"has no channel {last}; choose --channels from 1 to {whole.channels}")

    @property
    def absences(self) -> tuple[Finding, ...]:
        """The spans in which a recorder was not running, if the audio knows of any."""
        known: Sequence[Finding] = getattr(self.whole, "absences", ())
        picked = (absence for absence in known if absence.channel in self.numbers)
        return tuple(replace(f, channel=self.numbers.index(f.channel)) for f in picked)

    @property
    def is_lossy(self) -> bool:
        """Whether the recording is known to have been through a codec."""
        return bool(getattr(self.whole, "is_lossy", False))

    def blocks(self) -> Iterator[Signal]:
        """Yield the picked rows of each block."""
        is_all = self.numbers == tuple(range(self.whole.channels))
        return (block if is_all else block[list(self.numbers)] for block in self.whole.blocks())
