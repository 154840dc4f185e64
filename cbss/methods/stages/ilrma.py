"""Independent low-rank matrix analysis (Kitamura and others, 2016)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cbss.errors import require_range
from cbss.methods.iterative_projection import reweighted
from cbss.methods.problem import Estimate, Problem, Step
from cbss.methods.stages.base import Stage
from cbss.signal import Array

_VARIANCE_FLOOR = 1e-5  # 50 dB below a source's mean.
_TINY = 1e-12  # Keeps the factors out of the slow subnormal numbers, and ratios finite.


@dataclass(frozen=True)
class Ilrma(Stage):
    """Each source's variance is a sum of a few spectra, each with its own loudness over time."""

    name = "ilrma"
    bases: int = 10
    warm_up: int = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        require_range("bases", self.bases, 1, 100)
        require_range("warm_up", self.warm_up, 0, 1000)

    def run(self, problem: Problem, start: Estimate | None) -> Iterator[Step]:
        """Weigh each point by the inverse of a non-negative factorisation of the powers."""
        rng = np.random.default_rng(problem.seed)
        sources, frames, bins = problem.begin(start)[0].spectrogram.shape
        spectra = rng.uniform(0.1, 1, (sources, bins, self.bases)).astype(np.float32)
        gains = rng.uniform(0.1, 1, (sources, self.bases, frames)).astype(np.float32)
        steps = 1 + self.warm_up

        def weigh(powers: Array) -> Array:
            nonlocal steps

            def fit(source: int) -> None:
                target = np.ascontiguousarray(powers[:, source])
                for _ in range(steps):
                    improve_factors(target, spectra[source], gains[source])
                powers[:, source] = _precision(spectra[source], gains[source])

            problem.threads.each(fit, range(sources))
            steps = 1
            return powers

        return reweighted(problem, start, weigh)


def improve_factors(powers: Array, spectra: Array, gains: Array) -> None:
    """Lower the Itakura-Saito divergence of spectra @ gains from (bin, frame) powers, in place."""
    _improve_left(powers, spectra, gains, _precision(spectra, gains))
    _improve_left(powers.T, gains.T, spectra.T, _precision(spectra, gains).T)


def _improve_left(powers: Array, left: Array, right: Array, precision: Array) -> None:
    expected = precision @ right.T
    precision *= precision
    precision *= powers
    left *= np.sqrt(precision @ right.T / (expected + _TINY))
    np.maximum(left, _TINY, out=left)


def _precision(spectra: Array, gains: Array) -> Array:
    variance = spectra @ gains
    variance += _VARIANCE_FLOOR
    return np.reciprocal(variance, out=variance)
