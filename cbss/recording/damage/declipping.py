"""Rebuild clipped peaks and short holes, from the rest of their channel and the other channels."""

from collections.abc import Callable, Sequence

import numpy as np

from cbss.signal import TINY, Array, Signal, Spectrogram, power
from cbss.signal.geometry import long_stft
from cbss.signal.matrices import apply_matrices, covariance, hermitian
from cbss.signal.smoothing import moving_average
from cbss.signal.spans import runs
from cbss.signal.stft import TightStft

# Takes out of a spectrogram what may be an error of about this size.
Shrink = Callable[[Spectrogram, float], Spectrogram]

_ROUNDS = 20  # In each pass. A pass knows the room from what the one before it made.
# Each pass's first and last size of the errors, beside the clipping level.
_ERRORS = ((2.0, 0.05), (0.2, 0.005), (0.02, 0.001))
_TILT = 0.1  # A band that is 10 dB weaker than usual gets a threshold that is 1 dB higher.
_NEIGHBOURS = 5  # Bins that are kept or shrunk together.


def declip(samples: Signal, signs: Array, rate: int) -> Signal:
    """Return a sparse sound that equals `samples`, but goes further where `signs` is ±1."""
    return _rebuilt(samples, signs, samples, rate)


def fill(samples: Signal, is_hole: Array, rate: int) -> Signal:
    """Return a sparse sound that equals `samples` outside their holes."""
    return _rebuilt(samples, is_hole.astype(np.float32), np.full_like(samples, -np.inf), rate)


def _rebuilt(samples: Signal, signs: Array, bounds: Signal, rate: int) -> Signal:
    # The window holds all of the room, in which the microphones repeat each other.
    size = (stft := long_stft(2 * rate, overlap=4)).size
    if not (spans := runs(np.abs(signs).max(axis=0) > 0, bridge=2 * size)):
        return samples
    levels = np.abs(samples).max(axis=1, keepdims=True) + np.float32(1e-30)
    guess, known = samples / levels, bounds / levels
    for errors in _ERRORS:
        shrink = _by_axes(guess, stft)
        for start, stop in spans:
            part = np.s_[:, max(start - size, 0) : stop + size]
            _alternate(guess[part], known[part], signs[part], stft, shrink, errors)
    return np.where(signs, guess * levels, samples)


def _alternate(
    guess: Signal,
    known: Signal,
    signs: Array,
    stft: TightStft,
    shrink: Shrink,
    errors: Sequence[float],
) -> None:
    """Alternate between shrinking the spectrogram and the paper's projection, in place.

    The known samples are put back on the way through the time domain.
    """
    is_clipped = signs != 0
    bounds, signs, estimate = known[is_clipped], signs[is_clipped], guess[is_clipped]
    for round_, error in enumerate(np.geomspace(errors[0], errors[1], _ROUNDS).tolist()):
        smooth = stft.synthesise(shrink(stft.analyse(guess), error), guess.shape[1])[is_clipped]
        previous, estimate = estimate, signs * np.maximum(signs * smooth, signs * bounds)
        guess[is_clipped] = estimate + round_ / (round_ + 1) * (estimate - previous)  # Momentum.
    guess[is_clipped] = estimate


def _by_axes(signal: Signal, stft: TightStft) -> Shrink:
    """Shrink along the axes in which the microphones repeat each other least."""
    powers, axes = np.linalg.eigh(covariance(stft.analyse(signal)))
    powers = moving_average(powers.T, _NEIGHBOURS, axis=1)[:, None]
    tilt = ((powers / (powers.mean() + 1e-30) + 1e-6) ** (-2 * _TILT)).astype(np.float32)
    there: Array = hermitian(axes).astype(np.complex64)
    back: Array = axes.astype(np.complex64)

    def shrink(spectrogram: Spectrogram, error: float) -> Spectrogram:
        parts = apply_matrices(there, spectrogram)
        around = moving_average(power(parts), _NEIGHBOURS, axis=2) + TINY
        parts *= np.maximum(1 - error**2 * tilt / around, 0)
        return apply_matrices(back, parts)

    return shrink
