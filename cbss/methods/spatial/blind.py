"""Fit the mixture where no linear filter gives it a start."""

import numpy as np

from cbss.methods.cues import standardised
from cbss.methods.spatial.cacgmm import (
    Observations,
    Posteriors,
    e_step,
    fit,
    m_step,
    normalised,
    shares,
)
from cbss.methods.stages.align import Align
from cbss.methods.stages.stitch import stitched_orders
from cbss.signal import Array, Matrices

_ALONE_STEPS = 10


def fit_blindly(
    seen: Observations, classes: int, unwhitener: Matrices, seed: int, steps: int
) -> tuple[Array, Posteriors]:
    """Fit each bin alone from a random start, put the bins in one order, and fit them together."""
    bins, _, frames = seen.powers.shape
    chances = np.random.default_rng(seed).standard_exponential((bins, classes, frames), np.float32)
    belief = Posteriors(shares(chances**2 + 1e-9))
    for _ in range(_ALONE_STEPS):
        covariances = normalised(m_step(seen, belief))
        priors = belief.posteriors.mean(axis=2, keepdims=True) + 1 / classes
        belief = e_step(seen, covariances, priors)
    for align in (Align(merge=True), Align()):
        belief = _aligned(belief, _mixing(covariances, unwhitener), seen, align)
        covariances, belief = fit(seen, belief, steps)
    return covariances, belief


def _mixing(covariances: Array, unwhitener: Matrices) -> Matrices:
    """Return each class's main direction at the microphones, by two steps of power iteration."""
    matrices = covariances.transpose(3, 2, 0, 1)
    strongest = np.einsum("fkii->fki", matrices).real.argmax(axis=2)
    vectors = matrices @ (matrices @ np.take_along_axis(matrices, strongest[..., None, None], 3))
    mixing = unwhitener @ vectors[..., 0].swapaxes(1, 2)
    return mixing / (np.linalg.norm(mixing, axis=1, keepdims=True) + 1e-150)


def _aligned(belief: Posteriors, mixing: Matrices, seen: Observations, align: Align) -> Posteriors:
    posteriors = belief.posteriors
    orders = np.tile(np.arange(posteriors.shape[1]), (len(posteriors), 1))
    for _ in align.sweeps(standardised(posteriors.copy()), mixing, seen.hertz, orders):
        pass
    posteriors = np.take_along_axis(posteriors, orders[..., None], axis=1)
    mixing = np.take_along_axis(mixing, orders[:, None], axis=2)
    orders = stitched_orders(posteriors * seen.powers, mixing, seen.hertz)
    return Posteriors(np.take_along_axis(posteriors, orders[..., None], axis=1))
