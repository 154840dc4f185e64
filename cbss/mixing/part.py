"""One part of an episode: a track, an intro or an outro, and its gain in each frame."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import BinaryIO

import numpy as np

from cbss.signal import Array, Signal
from cbss.signal.loudness import FRAMES_PER_SECOND, frame_size, weighted_powers
from cbss.signal.smoothing import ramps
from cbss.signal.streams import rechunk
from cbss.system import read_at

CENTRE = np.float32(0.5**0.5)  # In both channels at this gain, a mono sound keeps its loudness.


class Sound:
    """Samples in a temporary file, with their K-weighted `powers` and `peaks` in each frame."""

    def __init__(self, blocks: Iterable[Signal], rate: int, file: BinaryIO) -> None:
        self._file, self.size, self.channels, self.length = file, frame_size(rate), 1, 0
        peaks = [np.zeros(0, np.float32)]

        def stored() -> Iterator[Signal]:
            for block in rechunk(blocks, FRAMES_PER_SECOND * self.size):
                file.write(block.T.tobytes())
                self.channels, self.length = len(block), self.length + block.shape[1]
                starts = np.arange(0, block.shape[1], self.size)
                peaks.append(np.maximum.reduceat(np.abs(block), starts, axis=1).max(axis=0))
                yield block

        powers = weighted_powers(stored(), rate)
        self.peaks = np.concatenate(peaks)
        self.powers = np.pad(powers, (0, len(self.peaks) - len(powers)))
        file.flush()

    def read(self, first: int, last: int) -> Signal:
        """Return some samples, with silence beyond the ends."""
        samples, width = np.zeros((last - first, self.channels), np.float32), 4 * self.channels
        inside = samples[max(-first, 0) :]
        data = np.frombuffer(read_at(self._file, width * max(first, 0), inside.nbytes), np.float32)
        inside.ravel()[: len(data)] = data
        return samples.T


@dataclass(frozen=True, eq=False)
class Part:
    """A `sound` that begins at frame `start`. `factors` are the gains at its frames' edges."""

    sound: Sound
    factors: Array
    start: int = 0

    def read(self, first: int, last: int) -> Signal:
        """Return some frames of the episode, as far as this part has them."""
        first, last, size = first - self.start, last - self.start, self.sound.size
        edges = self.factors.take(np.arange(first, last + 1), mode="clip")
        return self.sound.read(first * size, last * size) * ramps(edges[None], size)

    def within(self, first: int, last: int, fade: int) -> "Part":
        """Return the part faded in and out over `fade` frames, and silent outside its own span."""
        edges = np.arange(len(self.factors))
        weights = (np.minimum(edges - first, last - edges) / fade).clip(0, 1).astype(np.float32)
        return replace(self, factors=self.factors * weights)
