"""A mixture of complex angular central Gaussians (Ito, Araki and Nakatani, 2016).

A class is a spatial covariance in each bin. Bins are tied by their priors: a class is likely
where it is active in the rest of the frame, and in the bins nearby.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cbss.signal import Array, Spectrogram, power
from cbss.signal.elimination import invert
from cbss.signal.outer import as_forms, outer_products, weighted_covariances
from cbss.signal.smoothing import moving_average

_SPEECH = (100, 4000)  # Hz: the band that says who is active in a frame.
_NEARBY_HERTZ = 125
_LEAST_PRIOR, _LEAST_CHANCE = 1e-4, 4e-18
_LOADING = 1e-4
_PRIOR_ROUNDS = 5
_TINY = 1e-12


@dataclass(frozen=True, eq=False)
class Observations:
    """A spectrogram as the mixture sees it: each point's direction, and apart from it its power."""

    products: Array  # The packed x xᴴ / xᴴx.
    powers: Array  # (bin, 1, frame)
    hertz: float  # Between bins.
    channels: int

    @classmethod
    def of(cls, spectrogram: Spectrogram, hertz: float) -> Self:
        """Split a spectrogram whose channels have about unit power."""
        powers = power(spectrogram).sum(axis=0) + _TINY
        products = outer_products(spectrogram * (1 / np.sqrt(powers)))
        return cls(products, np.ascontiguousarray(powers.T[:, None]), hertz, len(spectrogram))


@dataclass(frozen=True, eq=False)
class Posteriors:
    """Each class's posterior at each point, and how far the point is from it: xᴴ B⁻¹ x / xᴴx."""

    posteriors: Array
    distances: Array | float = 1.0

    def weights(self, seen: Observations) -> Array:
        """Return what each point counts for in each class's covariance. Loud ones count more."""
        return self.posteriors * np.sqrt(seen.powers) / self.distances

    def variances(self, seen: Observations) -> Array:
        """Return each class's expected variance at each point."""
        return self.posteriors * self.distances * (seen.powers / seen.channels)


def m_step(seen: Observations, belief: Posteriors) -> Array:
    """The M step: return the classes' covariances."""
    return weighted_covariances(belief.weights(seen), seen.products)


def normalised(covariances: Array) -> Array:
    """Load the diagonals, and scale them to a mean of one, in place."""
    diagonal = np.einsum("ii...->i...", covariances)
    level = diagonal.real.mean(axis=0) + _TINY**2
    diagonal += _LOADING * level
    covariances *= 1 / level
    return covariances


class Cacgmm:
    """Covariances, inverted once so that any number of points can be judged by them."""

    def __init__(self, covariances: Array) -> None:
        inverses = covariances.copy()
        self._sizes = np.exp(invert(inverses).T[..., None] / len(inverses)).astype(np.float32)
        self._forms = as_forms(inverses)

    def misfits(self, seen: Observations) -> tuple[Array, Array]:
        """Return each likelihood to the power −1 / channels, and the distances.

        A class that comes from all sides has 1.
        """
        distances = self._forms @ seen.products
        return np.maximum(distances, 1e-3, out=distances) * self._sizes, distances

    def likelihoods(self, seen: Observations) -> tuple[Array, Array]:
        """Return each class's likelihood at each point, the best being one, and the distances."""
        roots, distances = self.misfits(seen)
        np.divide(roots.min(axis=1, keepdims=True), roots, out=roots)
        chances = np.maximum(roots, _LEAST_CHANCE ** (1 / seen.channels), out=roots)
        for bit in f"{seen.channels:b}"[1:]:  # Squaring is twice as quick as `**`.
            chances = chances * chances * roots if bit == "1" else chances * chances
        return chances, distances


def explained(seen: Observations, covariances: Array) -> float:
    """Return the mean log-likelihood of the loud points, each under its best class."""
    best = -seen.channels * np.log(Cacgmm(covariances).misfits(seen)[0].min(axis=1, keepdims=True))
    return float(
        np.average(best, weights=np.sqrt(seen.powers / seen.powers.mean(2, keepdims=True)))
    )


def e_step(seen: Observations, covariances: Array, priors: Array | None = None) -> Posteriors:
    """The E step. Without priors it finds its own, from even ones."""
    chances, distances = Cacgmm(covariances).likelihoods(seen)
    posteriors = shares(chances * (1 if priors is None else priors))
    for _ in range(_PRIOR_ROUNDS if priors is None else 0):
        posteriors = shares(chances * tied_priors(posteriors, seen.hertz))
    return Posteriors(posteriors, distances)


def tied_priors(posteriors: Array, hertz: float) -> Array:
    """Return half the frame's activity, and half that of the nearby bins."""
    priors = moving_average(posteriors, int(_NEARBY_HERTZ / hertz) | 1)
    priors += frame_activity(posteriors, hertz) + _LEAST_PRIOR
    return priors


def frame_activity(posteriors: Array, hertz: float) -> Array:
    """Return each class's share of the speech band, (class, frame)."""
    return posteriors[speech_band(hertz)].mean(axis=0)


def speech_band(hertz: float) -> slice:
    """Return the bins that say who is active in a frame."""
    return slice(int(_SPEECH[0] / hertz), int(_SPEECH[1] / hertz) + 1)


def fit(seen: Observations, belief: Posteriors, steps: int) -> tuple[Array, Posteriors]:
    """Return the covariances and the belief after some EM steps with tied priors."""
    for _ in range(steps):
        covariances = normalised(m_step(seen, belief))
        belief = e_step(seen, covariances, tied_priors(belief.posteriors, seen.hertz))
    return covariances, belief


def shares(values: Array) -> Array:
    """Make the classes sum to one, in place."""
    values *= 1 / values.sum(axis=1, keepdims=True)
    return values
