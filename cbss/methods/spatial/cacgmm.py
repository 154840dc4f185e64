"""The complex angular central Gaussian mixture model (cACGMM; Ito, Araki and Nakatani, 2016).

A class is a spatial covariance in each bin, and models only the direction of a point. `fit` is
the package's one expectation-maximisation (EM) loop. Its callers differ in how they tie the
priors, in their activity mask, and in what the M-step knows beforehand.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from cbss.methods.spatial.tying import Tying
from cbss.signal import Array, Spectrogram, power
from cbss.signal.elimination import invert
from cbss.signal.outer import as_forms, outer_products, weighted_covariances
from cbss.signal.threads import cached

_LEAST_LIKELIHOOD = 4e-18  # Beside the best class. Its square still fits single precision.
_LOADING = 1e-4  # Added to each covariance's diagonal, as a share of its mean.
_USUAL_WEIGHT = 0.2  # Of a class's usual covariance, beside 1 for what is heard of it just now.
_TINY = 1e-12


@dataclass(frozen=True, eq=False)
class Observations:
    """A spectrogram as the model sees it: each point's direction, and apart from that its power."""

    products: Array  # The packed x xᴴ / xᴴx, (bin, channel², frame).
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
class Likelihoods:
    """Each class's likelihood at each point, relative to the best, and the point's distance."""

    values: Array
    distances: Array  # xᴴ B⁻¹ x / xᴴx, for the class's covariance B.


@dataclass(frozen=True, eq=False)
class Posteriors:
    """Each class's posterior at each point, and the point's distance from that class."""

    values: Array
    distances: Array | float = 1.0

    def weights(self, observations: Observations) -> Array:
        """Return each point's weight in each class's covariance. Loud points count more."""
        return self.values * np.sqrt(observations.powers) / self.distances

    def variances(self, observations: Observations) -> Array:
        """Return each class's expected variance at each point."""
        return self.values * self.distances * (observations.powers / observations.channels)


class Cacgmm:
    """The classes' covariances, inverted once so that they can judge any number of points."""

    def __init__(self, covariances: Array) -> None:
        self.covariances = normalised(covariances.copy())
        inverses = self.covariances.copy()
        self._sizes = np.exp(invert(inverses).T[..., None] / len(inverses)).astype(np.float32)
        self._forms = as_forms(inverses)

    def likelihoods(self, observations: Observations) -> Likelihoods:
        """Return the likelihoods of all points."""
        bins, _, frames = observations.powers.shape
        values = np.empty((bins, self._forms.shape[1], frames), np.float32)
        distances = np.empty_like(values)
        for cut in cached(bins, observations.products[0].size):
            roots = self._misfits(observations, cut, out=distances[cut])
            np.divide(roots.min(axis=1, keepdims=True), roots, out=roots)
            np.maximum(roots, _LEAST_LIKELIHOOD ** (1 / observations.channels), out=roots)
            _integer_power(roots, observations.channels, out=values[cut])
        return Likelihoods(values, distances)

    def log_likelihood(self, observations: Observations) -> float:
        """Return the mean over the loud points, each under its best class. Diffuse sound has 0."""
        misfits = self._misfits(observations, slice(None)).min(axis=1, keepdims=True)
        weights = np.sqrt(observations.powers / observations.powers.mean(axis=2, keepdims=True))
        return float(np.average(-observations.channels * np.log(misfits), weights=weights))

    def _misfits(self, observations: Observations, bins: slice, out: Array | None = None) -> Array:
        """Return each likelihood to the power −1 / channels. `out` gets the distances."""
        distances = np.matmul(self._forms[bins], observations.products[bins], out=out)
        return np.maximum(distances, 1e-3, out=distances) * self._sizes[bins]


def _integer_power(base: Array, exponent: int, out: Array) -> None:
    """Raise to a power by squaring, which is twice as quick as `**`."""
    out[...] = base
    for bit in f"{exponent:b}"[1:]:
        out *= out
        if bit == "1":
            out *= base


def scatter(observations: Observations, posteriors: Posteriors) -> Array:
    """Return each class's weighted sum of outer products, divided by the number of frames."""
    return weighted_covariances(posteriors.weights(observations), observations.products)


def m_step(observations: Observations, posteriors: Posteriors) -> Cacgmm:
    """Return the model that best explains some posteriors."""
    return Cacgmm(scatter(observations, posteriors))


def adapted(usual: Array, observations: Observations, posteriors: Posteriors) -> Cacgmm:
    """Return the M-step's model for a few seconds, with the `usual` covariances as a prior."""
    return Cacgmm(scatter(observations, posteriors) + _USUAL_WEIGHT * usual)


def e_step(
    likelihoods: Likelihoods, shares: Array, tying: Tying, activity: Array | None = None
) -> Posteriors:
    """Return the posteriors, under priors that are tied across bins or frames.

    Args:
        likelihoods: Of the points under the model.
        shares: A first guess of the posteriors, pooled as `tying` pools them.
        tying: Makes priors from shares. It says how often both are refined first.
        activity: Multiplies the priors, (class, frame). A class cannot sound where it is 0.
    """
    grouped = likelihoods.values.reshape(len(shares), -1, *likelihoods.values.shape[1:])
    for round_ in range(tying.rounds + 1):
        priors = tying.priors(shares) if activity is None else tying.priors(shares) * activity
        scales = tying.counted(1 / np.einsum("gbkt,gkt->gbt", grouped, priors))
        if round_ < tying.rounds:  # The pooled posteriors need no array of all points.
            shares = np.einsum("gbkt,gbt->gkt", grouped, scales) * (priors / grouped.shape[1])
    values = grouped * priors[:, None]
    values *= scales[:, :, None]
    return Posteriors(values.reshape(likelihoods.values.shape), likelihoods.distances)


def fit(
    observations: Observations,
    posteriors: Posteriors,
    iterations: int,
    tying: Tying,
    estimate: Callable[[Observations, Posteriors], Cacgmm] = m_step,
    activity: Array | None = None,
) -> tuple[Cacgmm, Posteriors]:
    """Run EM from some `posteriors`, and return the last model and the posteriors under it.

    `tying` and `activity` are as in `e_step`. `estimate` is the M-step.
    """
    for _ in range(iterations):
        model = estimate(observations, posteriors)
        shares = tying.pooled(posteriors.values)
        posteriors = e_step(model.likelihoods(observations), shares, tying, activity)
    return model, posteriors


def normalised(covariances: Array) -> Array:
    """Load the diagonals, and scale them to a mean of one, in place."""
    diagonal = np.einsum("ii...->i...", covariances)
    level = diagonal.real.mean(axis=0) + _TINY**2
    diagonal += _LOADING * level
    covariances *= 1 / level
    return covariances


def as_shares(values: Array) -> Array:
    """Make the classes sum to one, in place."""
    values *= 1 / values.sum(axis=1, keepdims=True)
    return values
