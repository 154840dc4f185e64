"""Rebuild clipped peaks and short holes, from the rest of their channel and the other channels."""

import numpy as np

from cbss.signal import Array, Matrices, Signal, power
from cbss.signal.matrices import apply_matrices, covariance, hermitian
from cbss.signal.smoothing import moving_average
from cbss.signal.spans import runs
from cbss.signal.stft import Stft
from cbss.signal.windows import fast_size

_WINDOW_SECONDS = 0.512  # Long enough to hold the room, in which the microphones repeat each other.
_ROUNDS = 20  # In each pass. A pass knows the room from what the one before it made.
# Each pass's first and last, beside the clipping level.
_THRESHOLDS = ((0.3, 0.02), (0.05, 0.005), (0.01, 0.001))
_TILT = 0.1  # A band that is 10 dB weaker than usual gets a threshold that is 1 dB higher.
_NEIGHBOURS = 5  # Bins that are kept or shrunk together.


def declip(samples: Signal, signs: Array, rate: int) -> Signal:
    """Return a sparse sound that equals `samples`, but goes further where `signs` is ±1."""
    return _rebuilt(samples, signs, samples, rate)


def fill(samples: Signal, is_hole: Array, rate: int) -> Signal:
    """Return a sparse sound that equals `samples` outside their holes."""
    return _rebuilt(samples, is_hole.astype(np.float32), np.full_like(samples, -np.inf), rate)


def _rebuilt(samples: Signal, signs: Array, bounds: Signal, rate: int) -> Signal:
    size = fast_size(_WINDOW_SECONDS * rate)
    stft = Stft(size, size // 4)
    levels = np.abs(samples).max(axis=1, keepdims=True) + np.float32(1e-30)
    guess, known = samples / levels, bounds / levels
    for first, last in _THRESHOLDS:
        # Along these axes the microphones repeat each other least, so the sound is sparsest.
        powers, axes = np.linalg.eigh(covariance(stft.analyse(guess)))
        powers = moving_average(powers.T, _NEIGHBOURS, axis=1)[:, None]
        tilt = (powers / powers.mean() + 1e-6) ** -_TILT
        thresholds = (np.geomspace(first, last, _ROUNDS)[:, None, None, None] * tilt).astype("f")
        for start, stop in runs(np.abs(signs).max(axis=0) > 0, bridge=2 * size):
            part = np.s_[:, max(start - size, 0) : stop + size]
            _shrink(guess[part], known[part], signs[part], axes, stft, thresholds)
    return np.where(signs, guess * levels, samples)


def _shrink(
    guess: Signal, known: Signal, signs: Array, axes: Matrices, stft: Stft, thresholds: Array
) -> None:
    """Alternate between shrinking the spectrogram and the paper's projection, in place.

    The known samples are put back on the way through the time domain.
    """
    is_clipped = signs != 0
    bounds, signs, estimate = known[is_clipped], signs[is_clipped], guess[is_clipped]
    there: Array = hermitian(axes).astype(np.complex64)
    back: Array = axes.astype(np.complex64)
    for round_, threshold in enumerate(thresholds):
        spectrogram = apply_matrices(there, stft.analyse(guess))
        around = moving_average(power(spectrogram), _NEIGHBOURS, axis=2) + 1e-20
        spectrogram *= np.maximum(1 - threshold**2 / around, 0)
        smooth = stft.synthesise(apply_matrices(back, spectrogram), guess.shape[1])[is_clipped]
        previous, estimate = estimate, signs * np.maximum(signs * smooth, signs * bounds)
        guess[is_clipped] = estimate + round_ / (round_ + 1) * (estimate - previous)  # Momentum.
    guess[is_clipped] = estimate
