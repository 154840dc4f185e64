"""The low band of a signal at a lower rate, with the same bins."""

import numpy as np

from cbss.signal import Signal


def decimate(signal: Signal, size: int, smaller: int) -> Signal:
    """Return the signal with `smaller` samples for each `size`, and nothing above their band."""
    windows = signal.shape[1] // size + 2
    windows += -windows % 4  # Small factors make a quick FFT.
    result = np.empty((len(signal), -(-signal.shape[1] * smaller // size)), np.float32)
    for row, samples in zip(result, signal, strict=True):
        spectrum = np.fft.rfft(samples, windows * size, norm="forward")
        row[:] = np.fft.irfft(spectrum, windows * smaller, norm="ortho")[: len(row)]
    return result * np.float32(np.sqrt(windows * smaller))
