"""What kind of recording is this? Quick looks at a signal, before any separation."""

import numpy as np

from cbss.signal import Array, Signal, Spectrogram, power
from cbss.signal.matrices import hermitian
from cbss.signal.smoothing import moving_average
from cbss.signal.stft import Stft
from cbss.signal.windows import fast_size

CLOSE_DB = 13.0  # Even the two ears of a head swing by less, in the low band.
SWING_BAND = (150, 1200)  # Hz
HELD = 0.27  # Speech stays below 0.25, and dense rock may too.
_WINDOW_SECONDS = 0.064
_SHARED = 3.0  # Times the coherence that chance gives.


def _spectra(signal: Signal, rate: int, low: float, high: float) -> Spectrogram:
    size = fast_size(_WINDOW_SECONDS * rate)
    band, stft = slice(int(low * size / rate), int(high * size / rate) + 1), Stft(size, size // 2)
    return stft.analyse(signal, band)


def level_swing(signal: Signal, rate: int) -> float:
    """Return by how many dB two microphones' ratio swings. It is large if each has its talker."""
    return swing_of(power(_spectra(signal, rate, *SWING_BAND)).sum(axis=2, dtype=float))


def swing_of(levels: Array) -> float:
    """Return the same from the powers (channel, frame) of that band."""
    levels = moving_average(levels, 7, axis=1) + 1e-30
    levels /= np.quantile(levels, 0.95, axis=1, keepdims=True)
    decibels = 10 * np.log10(levels[:, levels.max(axis=0) > 0.05] + 1e-4)
    low, high = np.quantile(decibels[:, None] - decibels, [0.05, 0.95], axis=2)
    return float((high - low).max())


def is_close(signal: Signal, rate: int) -> bool:
    """Say whether each talker seems to have a microphone of their own."""
    return level_swing(signal, rate) > CLOSE_DB


def holding(signal: Signal, rate: int) -> float:
    """Return how well the peaks of the spectrum last for 0.13 s: notes do, syllables do not."""
    (powers,) = power(_spectra(signal[:1], rate, 100, 3000)).astype(float) + 1e-30
    peaks = np.log(powers / moving_average(powers, 15, axis=1) + 0.1)
    peaks -= peaks.mean(axis=1, keepdims=True)
    loud = np.sqrt(powers.sum(axis=1, keepdims=True))
    peaks *= np.minimum(loud / np.median(loud), 1)
    return float(np.vdot(peaks[4:], peaks[:-4]) / (np.vdot(peaks, peaks) + 1e-30))


def shares_sound(signal: Signal, rate: int) -> Array:
    """Say of each channel whether it hears what another does. A remote guest's does not."""
    phasors = np.sign(
        np.ascontiguousarray(_spectra(signal, rate, 150, 3000)[:, ::2].transpose(2, 0, 1))
    )
    counts = np.abs(phasors) @ np.abs(phasors).swapaxes(1, 2) + 1
    shared = np.median(power(phasors @ hermitian(phasors)) / counts, axis=0)
    return (shared * (1 - np.eye(len(signal)))).max(axis=1) > _SHARED
