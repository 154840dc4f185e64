"""The low band of a signal at a lower rate."""

from functools import cache

import numpy as np

from cbss.signal import Array, Signal

REACH = 16  # Samples at the lower rate, to each side of the low-pass filter.
_KAISER = 7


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


def lowered(signal: Signal, factor: int, reach: int = REACH) -> Signal:
    """Return every `factor`-th sample of the low band. It looks `reach` of those to each side."""
    return _by_blocks(signal, _kernel(factor, reach))[:, : -(-signal.shape[1] // factor)]


def raised(signal: Signal, factor: int) -> Signal:
    """Return a signal at `factor` times its rate."""
    return _by_blocks(signal, _kernel(factor, REACH, is_up=True))[:, : signal.shape[1] * factor]


@cache
def _kernel(factor: int, reach: int, *, is_up: bool = False) -> Array:
    """Return the matrix from two half-overlapped blocks to one block at the other rate."""
    wide, own = np.arange(-reach, 3 * reach), np.arange(2 * reach)
    fine_wide = np.arange(-reach * factor, 3 * reach * factor)
    fine_own = np.arange(own.size * factor)
    lags = wide[:, None] - fine_own / factor if is_up else fine_wide[:, None] / factor - own
    taper = np.i0(_KAISER * np.sqrt(np.maximum(1 - (lags / reach) ** 2, 0))) * (abs(lags) < reach)
    kernel = np.sinc(lags) * taper
    return (kernel / kernel.sum(axis=0)).astype(np.float32)


def _by_blocks(signal: Signal, kernel: Array) -> Signal:
    """Filter by matrix products, which is several times as quick as by FFTs."""
    (channels, length), step = signal.shape, len(kernel) // 2
    count = -(-length // step)
    padded = np.zeros((count + 1, step), np.float32)
    result = np.empty((channels, count, kernel.shape[1]), np.float32)
    for samples, own in zip(signal, result, strict=True):  # One channel stays in the cache.
        padded.ravel()[step // 2 : step // 2 + length] = samples
        np.matmul(padded[:-1], kernel[:step], out=own)
        own += padded[1:] @ kernel[step:]
    return result.reshape(channels, -1)
