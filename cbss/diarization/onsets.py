"""Share a section's onsets among some classes of a cACGMM, by where each onset comes from."""

from dataclasses import dataclass

import numpy as np

from cbss.diarization import parameters
from cbss.methods.spatial.cacgmm import Cacgmm, Observations, e_step
from cbss.methods.spatial.tying import PerFrame
from cbss.signal import Array
from cbss.signal.outer import weighted_covariances


@dataclass(frozen=True, eq=False, kw_only=True)
class Onsets:
    """The points that `is_onset` (bin, frame) marks. Without the others they take little room."""

    is_onset: Array
    vectors: Array  # (channel, point), whitened.
    powers: Array  # (point,)
    noise: Array  # The `scatter` of the points that hold only noise.

    def observations(self) -> Observations:
        """Return them in their places, with silence between."""
        spectra = np.zeros((len(self.vectors), *self.is_onset.shape), np.complex64)
        spectra[:, self.is_onset] = self.vectors
        return Observations.of(spectra.swapaxes(1, 2), 0)

    def share(
        self, observations: Observations, scatters: Array, shares: Array, is_fitted: Array
    ) -> Array:
        """Run EM, and return the posteriors (bin, class, frame) of all classes but the noise.

        It starts from the classes' `scatters` and their `shares` of the band, (class, frame). Only
        those that `is_fitted` marks are fitted anew.
        """
        tying = PerFrame(group=len(self.is_onset), rounds=1, mask=self.is_onset)
        scatters, fitted = np.concatenate([scatters, self.noise], axis=2), np.flatnonzero(is_fitted)
        least = parameters.FIRST_SHARE * self.is_onset.mean(axis=0, dtype=np.float32)
        shares = np.pad(shares, ((0, 1), (0, 0)))[None] + least  # So any class can win any frame.
        first = e_step(model_of(scatters).likelihoods(observations), shares, tying)
        scatters[:, :, fitted] = scatter(observations, (first.values / first.distances)[:, fitted])
        likelihoods = model_of(scatters).likelihoods(observations)
        return e_step(likelihoods, tying.pooled(first.values), tying).values[:, :-1]

    def by_frame(self, weights: Array) -> tuple[Array, Array]:
        """Return each class's share of the band and its power, (class, frame), from posteriors."""
        powers = np.zeros(self.is_onset.shape, np.float32)
        powers[self.is_onset] = self.powers
        return weights.mean(axis=0), np.einsum("fkt,ft->kt", weights, powers)


def model_of(scatters: Array) -> Cacgmm:
    """Return the model of some classes. One with few points is drawn towards diffuse sound."""
    size = len(scatters)
    return Cacgmm(scatters + np.eye(size)[..., None, None] * (parameters.FEW_POINTS / size))


def scatter(observations: Observations, weights: Array) -> Array:
    """Return each class's sum of outer products, for `weights` (bin, class, frame)."""
    return weighted_covariances(weights, observations.products) * weights.shape[2]
