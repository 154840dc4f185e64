"""The low band of a signal at a lower rate."""

from functools import cache

import numpy as np

from cbss.signal import Array, Signal

REACH = 16
_BLOCK, _KAISER = 2 * REACH, 7


def decimate(signal: Signal, size: int, smaller: int) -> Signal:
    """Return the signal with `smaller` samples for each `size`, and nothing above their band."""
    windows = signal.shape[1] // size + 2
    windows += -windows % 4  # Small factors make a quick FFT.
    result = np.empty((len(signal), -(-signal.shape[1] * smaller // size)), np.float32)
    for row, samples in zip(result, signal, strict=True):
        spectrum = np.fft.rfft(samples, windows * size, norm="forward")
        row[:] = np.fft.irfft(spectrum, windows * smaller, norm="ortho")[: len(row)]
    return result * np.float32(np.sqrt(windows * smaller))


def factor_for(rate: int, least: int) -> int:
    """Return by how much a rate can be divided, and leave a whole one of at `least` so much."""
    return max(n for n in range(1, max(rate // least, 1) + 1) if rate % n == 0)


def lowered(signal: Signal, factor: int) -> Signal:
    """Return every `factor`-th sample of the low band. It looks `REACH` of those to each side."""
    return _by_blocks(signal, _kernel(factor), _BLOCK * factor)[:, : -(-signal.shape[1] // factor)]


def raised(signal: Signal, factor: int) -> Signal:
    """Return a signal at `factor` times its rate."""
    return _by_blocks(signal, _kernel(factor, is_up=True), _BLOCK)[:, : signal.shape[1] * factor]


@cache
def _kernel(factor: int, *, is_up: bool = False) -> Array:
    """Return the matrix from a block and its reach to a block at the other rate."""
    wide, own = np.arange(-REACH, _BLOCK + REACH), np.arange(_BLOCK)
    fine_wide, fine_own = (
        np.arange(-REACH * factor, (_BLOCK + REACH) * factor),
        np.arange(_BLOCK * factor),
    )
    lags = wide[:, None] - fine_own / factor if is_up else fine_wide[:, None] / factor - own
    taper = np.i0(_KAISER * np.sqrt(np.maximum(1 - (lags / REACH) ** 2, 0))) * (abs(lags) < REACH)
    kernel = np.sinc(lags) * taper
    return (kernel / kernel.sum(axis=0)).astype(np.float32)


def _by_blocks(signal: Signal, kernel: Array, step: int) -> Signal:
    """Filter by matrix products, which is several times as quick as by FFTs."""
    channels, length = signal.shape
    count = -(-length // step)
    padded = np.zeros((channels, count + 1, step), np.float32)
    padded.reshape(channels, -1)[:, step // 2 : step // 2 + length] = signal
    result = padded[:, :-1] @ kernel[:step]
    result += padded[:, 1:] @ kernel[step:]
    return result.reshape(channels, -1)
