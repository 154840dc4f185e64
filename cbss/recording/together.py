"""Streams that are made of others: merged, joined, or padded with silence."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest

import numpy as np

from cbss.errors import InputError
from cbss.recording.gaps import Gaps
from cbss.recording.stream import AudioStream
from cbss.signal import Signal
from cbss.signal.streams import BLOCK, rechunk


class Merged:
    """Recordings side by side, as they are. Short ones end in silence."""

    def __init__(self, parts: Sequence[AudioStream]) -> None:
        _require_equal("rates", [part.rate for part in parts], "leave out --no-sync")
        self._parts, self.is_ragged = parts, False
        self.rate, self.channels = parts[0].rate, sum(part.channels for part in parts)

    def blocks(self) -> Iterator[Signal]:
        """Yield the samples of all together."""
        for pieces in zip_longest(*(rechunk(part.blocks(), BLOCK) for part in self._parts)):
            lengths = [0 if piece is None else piece.shape[1] for piece in pieces]
            self.is_ragged |= len(set(lengths)) > 1
            block = np.zeros((self.channels, max(lengths)), np.float32)
            rows = np.split(block, np.cumsum([part.channels for part in self._parts[:-1]]))
            for target, piece, length in zip(rows, pieces, lengths, strict=True):
                target[:, :length] = piece if length else 0
            yield block


class Joined:
    """Consecutive parts of one recording. Once it was read, `starts` has each one's sample."""

    def __init__(self, parts: Sequence[AudioStream]) -> None:
        advice = "only the parts of one recording can be joined"
        _require_equal("rates", [part.rate for part in parts], advice)
        _require_equal("numbers of channels", [part.channels for part in parts], advice)
        self._parts, self.rate, self.channels = parts, parts[0].rate, parts[0].channels
        self.starts = [0] * len(parts)

    def blocks(self) -> Iterator[Signal]:
        """Yield each part's samples in turn."""
        done = 0
        for number, part in enumerate(self._parts):
            self.starts[number] = done
            for block in part.blocks():
                done += block.shape[1]
                yield block


class WithSilence:
    """A recording with `holes` of silence, each after so many of its seconds and so long."""

    def __init__(self, original: AudioStream, holes: Sequence[tuple[float, float]]) -> None:
        self._original, self.rate, self.channels = original, original.rate, original.channels
        places, lengths = np.rint(np.reshape(holes, (-1, 2)).T * self.rate).astype(int)
        stops = places + np.cumsum(lengths)
        self._gaps = Gaps(np.column_stack([stops - lengths, stops]).ravel())

    def blocks(self) -> Iterator[Signal]:
        """Yield the samples and the silence."""
        return self._gaps.restore(self._original.blocks(), self.channels)


def _require_equal(what: str, values: list[int], advice: str) -> None:
    if len(set(values)) > 1:
        raise InputError(f"have different {what} ({', '.join(map(str, values))}); {advice}")
