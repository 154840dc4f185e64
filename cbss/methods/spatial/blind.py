"""Fit a cACGMM from a random start, where neither turns nor a linear filter give it one."""

import numpy as np

from cbss.methods.cues import standardised
from cbss.methods.spatial.cacgmm import Cacgmm, Observations, Posteriors, as_shares, fit
from cbss.methods.spatial.tying import AcrossBins, PerBin
from cbss.methods.stages.align import Align
from cbss.methods.stages.stitch import stitched_orders
from cbss.signal import Array, Matrices

_UNTIED_ITERATIONS, _TIED_ITERATIONS = 10, 9


def fit_blindly(
    observations: Observations, classes: int, unwhitener: Matrices, seed: int
) -> tuple[Cacgmm, Posteriors]:
    """Fit each bin alone, solve the permutation problem, and then fit the bins together."""
    bins, _, frames = observations.powers.shape
    draws = np.random.default_rng(seed).standard_exponential((bins, classes, frames), np.float32)
    start, tying = Posteriors(as_shares(draws**2 + 1e-9)), AcrossBins(hertz=observations.hertz)
    model, posteriors = fit(observations, start, _UNTIED_ITERATIONS, PerBin())
    for align in (Align(merge=True), Align()):
        mixing = _mixing(model.covariances, unwhitener)
        aligned = _aligned(posteriors.values, mixing, observations, align)
        model, posteriors = fit(observations, aligned, _TIED_ITERATIONS, tying)
    return model, posteriors


def _mixing(covariances: Array, unwhitener: Matrices) -> Matrices:
    """Return each class's main direction at the microphones, by two steps of power iteration."""
    matrices = covariances.transpose(3, 2, 0, 1)
    strongest = np.einsum("fkii->fki", matrices).real.argmax(axis=2)
    vectors = matrices @ (matrices @ np.take_along_axis(matrices, strongest[..., None, None], 3))
    mixing = unwhitener @ vectors[..., 0].swapaxes(1, 2)
    return mixing / (np.linalg.norm(mixing, axis=1, keepdims=True) + 1e-150)


def _aligned(
    posteriors: Array, mixing: Matrices, observations: Observations, align: Align
) -> Posteriors:
    orders = np.tile(np.arange(posteriors.shape[1]), (len(posteriors), 1))
    for _ in align.sweeps(standardised(posteriors.copy()), mixing, observations.hertz, orders):
        pass
    posteriors = np.take_along_axis(posteriors, orders[..., None], axis=1)
    mixing = np.take_along_axis(mixing, orders[:, None], axis=2)
    orders = stitched_orders(posteriors * observations.powers, mixing, observations.hertz)
    return Posteriors(np.take_along_axis(posteriors, orders[..., None], axis=1))
