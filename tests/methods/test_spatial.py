from itertools import product

import numpy as np
import pytest

from cbss.methods.log_det import WarmProx, prox_log_det
from cbss.methods.spatial.mixture import Belief, Directions, believe, normalised, scatter, shares
from cbss.methods.spatial.moving import fold, unfold
from cbss.methods.spatial.wiener import wiener
from cbss.methods.stages.stitch import best_path
from cbss.signal.threads import Threads
from tests.support import noise

X = noise(3, 20, 4).astype(np.complex64)
FACTORS = noise(3, 5, 2, 4, seed=1)
B = normalised(np.einsum("iakf,jakf->ijkf", FACTORS, FACTORS.conj()))


def test_the_posteriors_are_those_of_the_density():
    priors = np.random.default_rng(0).random((4, 2, 20), np.float32)
    expected = np.empty((4, 2, 20))
    for f, k, t in np.ndindex(expected.shape):
        distance = np.vdot(X[:, t, f], np.linalg.solve(B[..., k, f], X[:, t, f])).real
        expected[f, k, t] = priors[f, k, t] / np.linalg.det(B[..., k, f]).real / distance**3
    actual = believe(Directions.of(X, 100), B, priors).posteriors
    np.testing.assert_allclose(actual, shares(expected), rtol=1e-3)


def test_the_steps_find_the_covariance_that_made_the_points():
    points = np.einsum("iaf,atf->itf", FACTORS[:, :, 0], noise(5, 4000, 4)).astype(np.complex64)
    seen, belief = (
        Directions.of(points / np.linalg.norm(points, axis=0), 100),
        Belief(np.ones((4, 1, 4000), "f")),
    )
    for _ in range(15):
        covariances = normalised(scatter(seen, belief))
        belief = believe(seen, covariances)
    np.testing.assert_allclose(covariances[:, :, 0], B[:, :, 0], atol=0.08)


def test_the_wiener_filter_agrees_with_a_slow_loop():
    variances, taps = np.random.default_rng(0).random((4, 2, 20), np.float32), noise(2, 1, 3, 4)
    actual = wiener(X, variances, B, taps)
    for f, k, t in np.ndindex(variances.shape):
        image = (
            variances[f, k, t]
            * B[..., k, f]
            @ np.linalg.solve(B[..., f] @ variances[f, :, t], X[:, t, f])
        )
        assert actual[k, 0, t, f] == pytest.approx(taps[k, 0, :, f] @ image, abs=2e-3)


def test_unfolding_undoes_folding():
    np.testing.assert_array_equal(unfold(fold(X, 3), 3, 4), X)


@pytest.mark.parametrize("seed", range(5))
def test_the_best_path_is_the_best_of_all(seed):
    rng = np.random.default_rng(seed)
    scores, links = rng.random((6, 2, 2)), rng.random((5, 2, 2))

    def total(path):
        own = sum(scores[n, [0, 1], order].sum() for n, order in enumerate(path))
        return own + sum(links[n, path[n], path[n + 1]].sum() for n in range(5))

    best = max(map(total, product([[0, 1], [1, 0]], repeat=6)))
    assert total(best_path(scores, links)) == pytest.approx(best)


@pytest.mark.parametrize("stride", [0.003, 1])
def test_the_warm_prox_follows_the_exact_one(stride):
    matrices, warm = 6 * np.eye(5) + 0.5 * noise(40, 5, 5), WarmProx(1, Threads(1))
    for step in range(8):
        matrices = matrices + stride * noise(40, 5, 5, seed=step)
        np.testing.assert_allclose(warm(matrices), prox_log_det(matrices, 1, Threads(1)), atol=5e-3)
