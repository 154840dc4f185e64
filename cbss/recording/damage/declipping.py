"""Rebuild clipped peaks and short holes, from the rest of their channel and the other channels."""

from collections.abc import Callable, Sequence
from itertools import islice

import numpy as np

from cbss.methods.problem import Problem
from cbss.methods.stages import Ica
from cbss.signal import Array, Signal, Spectrogram, power
from cbss.signal.elimination import factorise, solve
from cbss.signal.geometry import LONG_SECONDS, long_stft
from cbss.signal.matrices import apply_matrices, covariance, hermitian
from cbss.signal.smoothing import moving_average
from cbss.signal.spans import runs
from cbss.signal.stft import TightStft
from cbss.signal.threads import Threads

# Takes out of a spectrogram what may be an error of about this size.
Shrink = Callable[[Spectrogram, float], Spectrogram]

_ROUNDS = 20  # In each pass. A pass knows the room from what the one before it made.
# Each pass's first and last size of the errors, beside the clipping level.
_ERRORS = ((2.0, 0.05), (0.2, 0.005), (0.02, 0.001))
_TILT = 0.1  # A band that is 10 dB weaker than usual gets a threshold that is 1 dB higher.
_NEIGHBOURS = 5  # Bins that are kept or shrunk together.
_HISS = 1e-3  # Keeps copies and silent channels from making the sources singular.
_ICA_STEPS, _MOST_SOURCES = 8, 4  # The cost of each point grows with the cube of the sources.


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
    finest = _by_sources if 1 < len(samples) <= _MOST_SOURCES else _by_axes
    for learn, errors in zip((_by_axes, _by_axes, finest), _ERRORS, strict=True):
        shrink = learn(guess, stft)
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
        parts *= np.maximum(1 - error**2 * tilt / _around(parts), 0)
        return apply_matrices(back, parts)

    return shrink


def _by_sources(signal: Signal, stft: TightStft) -> Shrink:
    """Shrink by a Wiener filter that knows each bin's sources. They are sparser than the axes."""
    hiss = _HISS * np.random.default_rng(0).standard_normal(signal.shape, np.float32)
    rate = stft.size / (2 * LONG_SECONDS)
    problem = Problem(signal + hiss, rate, stft, len(signal), threads=Threads(1))
    *_, (estimate, _) = islice(Ica().run(problem, None), _ICA_STEPS)
    mixing, eye = estimate.mixing(), np.eye(len(signal), dtype=np.float32)[..., None, None]
    lengths = np.linalg.norm(mixing, axis=1, keepdims=True)
    there: Array = (estimate.unwhitened() * lengths.mT).astype(np.complex64)
    back: Array = (mixing / lengths).astype(np.complex64)
    # How white errors at the microphones show in the sources.
    spread = (there @ hermitian(there)).transpose(1, 2, 0)[:, :, None].copy() * (1 + 1e-6 * eye)

    def shrink(spectrogram: Spectrogram, error: float) -> Spectrogram:
        sources = apply_matrices(there, spectrogram)
        variances = _around(sources)
        factors = factorise(error**2 * spread + eye * variances)
        return apply_matrices(back, variances * solve(factors, sources))

    return shrink


def _around(spectrogram: Spectrogram) -> Array:
    return moving_average(power(spectrogram), _NEIGHBOURS, axis=2) + 1e-20
