"""Corrupt samples: lone values far above all the sound, which no microphone can make.

One of them would set every level and outweigh all speech, so they go before anything is measured.
"""

from collections.abc import Iterator

import numpy as np

from cbss.recording.findings import Finding
from cbss.recording.stream import AudioStream
from cbss.signal import Array, Signal
from cbss.signal.streams import BLOCK, rechunk

_ABOVE = 10  # A corrupt sample is so many times as large as the sound around it.
_LONGEST, _AROUND = 4, 32  # So many of that many samples in a row may be corrupt.


class Despiked:
    """A stream whose corrupt samples are interpolated. The first whole pass finds the `spikes`."""

    def __init__(self, original: AudioStream) -> None:
        self._original, self.rate, self.channels = original, original.rate, original.channels
        self._places: list[tuple[int, int]] | None = None  # Each channel and sample.

    @property
    def spikes(self) -> list[Finding]:
        """What was mended."""
        return [Finding("spike", c, n / self.rate, n / self.rate) for c, n in self._places or ()]

    def blocks(self) -> Iterator[Signal]:
        """Yield the samples."""
        if self._places == []:
            return self._original.blocks()
        return self._mended(self._places) if self._places else self._searched()

    def _searched(self) -> Iterator[Signal]:
        """Mend every lone sample. Only those above all of their channel's sound are remembered."""
        found, peaks = list[tuple[int, int, float]](), np.zeros(self.channels)
        for number, block in enumerate(rechunk(self._original.blocks(), BLOCK)):
            sizes = np.maximum(block.max(axis=1), -block.min(axis=1))
            for channel in np.flatnonzero(np.isfinite(sizes) & (sizes > peaks)).tolist():
                if places := _lone(np.abs(block[channel]), peaks[channel]):
                    found += [(channel, number * BLOCK + n, abs(block[channel, n])) for n in places]
                    block = _interpolated(block, channel, places)
                peaks[channel] = max(peaks[channel], np.abs(block[channel]).max())
            yield block
        self._places = [(channel, n) for channel, n, size in found if size > peaks[channel] > 0]

    def _mended(self, spikes: list[tuple[int, int]]) -> Iterator[Signal]:
        for number, block in enumerate(rechunk(self._original.blocks(), BLOCK)):
            here = [(channel, n % BLOCK) for channel, n in spikes if n // BLOCK == number]
            for channel in {channel for channel, _ in here}:
                block = _interpolated(block, channel, [n for own, n in here if own == channel])
            yield block


def _lone(sizes: Array, least: float) -> list[int]:
    """Return the places of the largest samples above `least`, for as long as each stands alone."""
    places: list[int] = []
    while sizes[peak := int(sizes.argmax())] > least:
        around = np.sort(sizes[max(peak - _AROUND // 2, 0) : peak + _AROUND // 2])
        if len(around) <= _LONGEST or not sizes[peak] > _ABOVE * around[-1 - _LONGEST]:
            break
        places.append(peak)
        sizes[peak] = 0
    return places


def _interpolated(block: Signal, channel: int, places: list[int]) -> Signal:
    sound, block = np.delete(np.arange(block.shape[1]), places), block.copy()
    block[channel, places] = np.interp(places, sound, block[channel, sound])
    return block
