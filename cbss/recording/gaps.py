"""Stretches of exact zeros, as a muted or paused recorder leaves them.

They are cut out before filtering and put back after. So they teach the filter nothing, they
stay exactly silent, and no part of the filter's response is lost in them.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from cbss.recording.transform import Transform
from cbss.signal import Array, Signal
from cbss.signal.streams import BLOCK

_SHORTEST_SECONDS = 0.1  # Quiet 16-bit sound has shorter runs of zeros by chance.


@dataclass(frozen=True)
class Gaps(Transform):
    """Cuts the gaps out. `edges` has each gap's first sample and its end, in rising order."""

    edges: Array

    @property
    def total(self) -> int:
        """The number of samples in all gaps."""
        return int((self.edges[1::2] - self.edges[::2]).sum())

    def sounding_before(self, sample: int) -> int:
        """Return how many samples before this one lie outside the gaps."""
        return sample - Gaps(np.minimum(self.edges, sample)).total

    def in_recording(self, sounding: Array) -> Array:
        """Return the places in the recording of samples that are counted without the gaps."""
        skipped = np.append(0, np.cumsum(self.edges[1::2] - self.edges[::2]))
        passed = np.searchsorted(self.edges[::2] - skipped[:-1], sounding, "right")
        return sounding + skipped[passed]

    def cut(self, block: Array, start: int) -> Array:
        """Return a block, which begins at sample `start`, without its share of the gaps."""
        first, last = np.searchsorted(self.edges, [start, start + block.shape[-1]], "right")
        pieces = np.split(block, self.edges[first:last] - start, axis=-1)[first % 2 :: 2]
        return pieces[0] if len(pieces) == 1 else np.concatenate([block[..., :0], *pieces], axis=-1)

    def apply(self, blocks: Iterable[Signal]) -> Iterator[Signal]:
        """Yield the blocks without the gaps."""
        start = 0
        for block in blocks:
            if (sounding := self.cut(block, start)).size:
                yield sounding
            start += block.shape[1]

    def undo(self, tracks: Iterable[Signal], microphones: Array) -> Iterator[Signal]:
        """Yield the tracks with silence in the gaps."""
        return self.restore(tracks, len(microphones))

    def restore(self, blocks: Iterable[Array], rows: int) -> Iterator[Array]:
        """Yield blocks of `rows` channels with the gaps put back."""
        stream, position = iter(blocks), 0
        silence = np.zeros((rows, BLOCK), np.float32)
        held = silence[:, :0]
        for index, edge in enumerate(self.edges):
            while position < edge:
                if index % 2:
                    piece = silence[:, : edge - position]
                else:
                    held = held if held.size else next(stream)
                    piece, held = np.split(held, [edge - position], axis=1)
                position += piece.shape[1]
                yield piece
        if held.size:
            yield held
        yield from stream


class GapFinder:
    """Collects the gaps from consecutive blocks."""

    def __init__(self, rate: int) -> None:
        self._shortest = _SHORTEST_SECONDS * rate
        self._edges: list[int] = []
        self._position = 0
        self._last_sound = -1

    def add(self, block: Signal) -> None:
        """Look at the next block."""
        probes = np.hstack([block[:, :: max(int(self._shortest) // 2, 1)], block[:, -1:]])
        if probes.size and probes.any(axis=0).all():  # Then no gap fits between two probes.
            self._note(np.array([self._position]))
            self._last_sound = self._position + block.shape[1] - 1
        else:
            self._note(self._position + np.flatnonzero(block.any(axis=0)))
        self._position += block.shape[1]

    def finish(self) -> Gaps:
        """Return the gaps, with one at the very end."""
        self._note(np.array([self._position]))
        return Gaps(np.array(self._edges, int))

    def _note(self, sounds: Array) -> None:
        sounds = np.concatenate([[self._last_sound], sounds])
        for index in np.flatnonzero(np.diff(sounds) > self._shortest):
            self._edges += [sounds[index] + 1, sounds[index + 1]]
        self._last_sound = sounds[-1]
