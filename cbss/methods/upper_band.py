"""Separate the bins above those that the stages worked on.

A source is loud up there when it is loud just below. With its loudness over time known, a few
updates give each bin its filter, already in the right order.
"""

import numpy as np

from cbss.methods.iterative_projection import improve
from cbss.methods.models.local_variance import local_precision
from cbss.methods.problem import Basis, Estimate, Problem
from cbss.signal import Array, power
from cbss.signal.matrices import apply_matrices, covariance, identity
from cbss.signal.outer import outer_products, output_powers
from cbss.signal.stft import TightStft
from cbss.signal.threads import split
from cbss.signal.whitening import whitening

_SHORTENING = 4  # Echoes die quickly up there, and short frames tell the sources apart better.
_GUIDED_STEPS, _FREE_STEPS = 2, 3
_BINS_PER_SLAB = 256
_REACH, _FLOOR = 15, 1e-3  # Of the local variance that the free steps use.


def upper_band(problem: Problem, narrow: Problem, below: Estimate) -> Estimate:
    """Return an estimate for `problem` that holds above the band of `narrow`."""
    size = problem.stft.size
    size //= _SHORTENING if size % (4 * _SHORTENING) == 0 and size >= 64 * _SHORTENING else 1
    stft = TightStft(size, size // 2, problem.stft.shape)
    first = int(0.9 * stft.bins * narrow.rate / problem.rate)
    spectrogram = stft.analyse(problem.signal)[..., first:]
    starts = np.arange(spectrogram.shape[1]) * stft.hop / problem.rate
    guide = _loudness(below, narrow, starts, size / problem.rate)

    whitener, unwhitener = whitening(covariance(spectrogram), problem.sources)
    demixing = identity(len(whitener), problem.sources)

    def separate(bins: slice) -> None:
        products = outer_products(apply_matrices(whitener[bins], spectrogram[..., bins]))
        for step in range(_GUIDED_STEPS + _FREE_STEPS):
            weights = 1 / (guide + _FLOOR)
            if step >= _GUIDED_STEPS:
                powers = output_powers(demixing[bins], products)
                weights = local_precision(powers, _REACH, _FLOOR, axes=(2, 0))
            demixing[bins] = improve(demixing[bins], weights, products)

    problem.threads.each(separate, split(len(demixing), _BINS_PER_SLAB))
    rows = np.maximum(np.arange(stft.bins) - first, 0)  # The lowest stands in for those below.
    return Estimate(Basis(stft, "zca", whitener[rows], unwhitener[rows]), demixing[rows])


def _loudness(estimate: Estimate, problem: Problem, starts: Array, seconds: float) -> Array:
    """Return each source's power in its top octave, with a mean of one, in frames of `seconds`."""
    stft, length = estimate.basis.stft, problem.signal.shape[1]
    matrices = estimate.heard_at(problem.reference)
    sources = apply_matrices(matrices, stft.analyse(problem.signal))
    sources /= np.sqrt(power(sources).mean(axis=1, keepdims=True)) + 1e-20
    sources[..., : stft.bins // 2] = 0
    energy = np.cumsum(np.square(stft.synthesise(sources, length)), axis=1, dtype=float)
    centres = starts * problem.rate
    early, late = (
        np.clip(centres + side * seconds * problem.rate / 4, 0, length - 1).astype(int)
        for side in (-1, 1)
    )
    loudness = energy[:, late] - energy[:, early]
    return (loudness / (loudness.mean(axis=1, keepdims=True) + 1e-30)).astype(np.float32)
