"""Read a stream at any rising places between its samples, without aliasing."""

from collections.abc import Iterable, Iterator

import numpy as np

from cbss.signal import Array, Signal
from cbss.signal.streams import BLOCK
from cbss.signal.windows import fast_size

_FINENESS = 4  # The FFT makes this many points for each new sample, and a cubic does the rest.
_ROLL_OFF = 0.03  # Of the band.
_MARGIN = 512  # Samples of the lower rate, in which the roll-off's ringing dies.


def resample(
    blocks: Iterable[Signal], channels: int, places: Iterable[Array], ratio: float, memory: int = 0
) -> Iterator[Signal]:
    """Yield the signal at each array of `places`, and silence beyond its ends.

    `ratio` is about the new rate over the old. Places may fall back by `memory` samples.
    """
    stream, kept = iter(blocks), min(ratio, 1)
    held, start, margin = np.zeros((channels, 0), np.float32), 0, int(_MARGIN / kept)
    for wanted in places:
        first, last = int(wanted.min()) - margin, int(wanted.max()) + margin
        while start + held.shape[1] < last and (block := next(stream, None)) is not None:
            dropped = min(max(first - memory - start, 0), held.shape[1])
            held, start = np.concatenate([held[:, dropped:], block], axis=1), start + dropped
        size = fast_size(1.07 * (last - first) + 16)
        piece, have = np.zeros((channels, size), np.float32), held[:, max(first - start, 0) :]
        have = have[:, : max(last - max(first, start), 0)]
        piece[:, max(start - first, 0) :][:, : have.shape[1]] = have
        values = _between(piece, wanted - first, kept)
        yield values * ((wanted > -1) & (wanted < start + held.shape[1]))


def _between(piece: Signal, places: Array, kept: float) -> Signal:
    size = piece.shape[1]
    finer, bins = fast_size(_FINENESS * size * kept), int(kept * size / 2)
    slope = np.minimum(np.arange(bins, 0, -1, dtype=np.float32) / (_ROLL_OFF * bins), 1)
    taper = np.sin(np.pi / 2 * slope) ** 2 * (finer / size) ** 0.5
    fine = np.fft.irfft(np.fft.rfft(piece, norm="ortho")[:, :bins] * taper, finer, norm="ortho")
    places = places * (finer / size)
    index = places.astype(int)
    t = (places - index).astype(np.float32)
    a, b, c, d = (fine.take(index + step, axis=1) for step in (-1, 0, 1, 2))
    cubic, square = (d - a) / 6 + (b - c) / 2, (a + c) / 2 - b
    return b + t * (c - b - square - cubic + t * (square + t * cubic))  # Lagrange's


def at_rate(
    blocks: Iterable[Signal], channels: int, old: int, new: int, length: int
) -> Iterator[Signal]:
    """Yield `length` samples at a `new` rate."""
    places = (np.arange(n, min(n + BLOCK, length)) * (old / new) for n in range(0, length, BLOCK))
    return resample(blocks, channels, places, new / old)
