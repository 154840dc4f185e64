import numpy as np
import pytest
from ssspy.bss.hva import HVA

from cbss.methods.models import Harmonic, LaplaceIca, LaplaceIva, LocalVariance
from cbss.methods.models.local_variance import WeightedSquares
from tests.support import noise

WEIGHTS = np.abs(noise(2, 5, 9, seed=3)).astype(np.float32)


@pytest.mark.parametrize("step", [0.3, 2.0])
@pytest.mark.parametrize(
    ("model", "penalty"),
    [
        (LaplaceIca(0.7), lambda z: 0.7 * np.abs(z).sum()),
        (LaplaceIva(2.0), lambda z: 2.0 * np.linalg.norm(z, axis=2).sum()),
        (WeightedSquares(WEIGHTS), lambda z: 0.5 * (WEIGHTS * np.abs(z) ** 2).sum()),
    ],
)
def test_no_nearby_point_beats_the_prox(model, penalty, step):
    z = noise(2, 5, 9).astype(np.complex64)
    z[0, 0] = 0
    best = (z - model.residual(z.copy(), step)).astype(complex)

    def cost(point):
        return penalty(point) + np.sum(np.abs(point - z) ** 2) / (2 * step)

    for index in np.ndindex(z.shape):
        for nudge in (0.01, -0.01, 0.01j, -0.01j):
            rival = best.copy()
            rival[index] += nudge
            assert cost(rival) > cost(best)


@pytest.mark.parametrize(
    "model", [LaplaceIca(), LaplaceIva(), Harmonic(), WeightedSquares(WEIGHTS)]
)
def test_a_penalty_may_be_cut_where_it_says(model):
    z = noise(2, 5, 9).astype(np.complex64)
    part = (slice(1, 2) if model.each_source_alone else slice(None), slice(2, 4))
    alone = model.restricted(*part).residual(z[part].copy(), 1)
    np.testing.assert_allclose(alone, model.residual(z, 1)[part], atol=1e-6)


def test_the_harmonic_mask_agrees_with_ssspy():
    """ssspy has no λ, which is to say λ = 1."""
    z = noise(3, 6, 65).astype(np.complex64)
    z[0, :, ::8] *= 200
    peer = HVA(mask_iter=3, flooring_fn=lambda magnitude: magnitude + 1e-3)
    mask = peer.mask_fn(z.swapaxes(1, 2).astype(complex)).swapaxes(1, 2)
    np.testing.assert_allclose(z - Harmonic(lambda_=1).residual(z.copy(), 1), mask * z, atol=1e-3)


def test_a_fitted_penalty_pulls_each_source_and_bin_equally():
    separated = (noise(2, 30, 9) * np.geomspace(1e-3, 10, 9)).astype(np.complex64)
    penalty, gradient = LocalVariance().fit(separated, 8.0)
    np.testing.assert_allclose((gradient.conj() * separated).real.sum(axis=1), 8, rtol=1e-4)
    # The gradient is a fixed point of line 6, which makes it the right dual to start from.
    np.testing.assert_allclose(penalty.residual(separated + gradient, 1), gradient, rtol=1e-4)
