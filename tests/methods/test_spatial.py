from itertools import product

import numpy as np
import pytest

from cbss.methods.log_det import WarmProx, prox_log_det
from cbss.methods.spatial.cacgmm import (
    Cacgmm,
    Observations,
    Posteriors,
    e_step,
    m_step,
    normalised,
    shares,
)
from cbss.methods.spatial.gss import guided_separation
from cbss.methods.spatial.moving import fold, unfold
from cbss.methods.spatial.power_prior import PowerPrior, powers_by_bin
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
    actual = e_step(Observations.of(X, 100), B, priors).posteriors
    np.testing.assert_allclose(actual, shares(expected), rtol=1e-3)


def test_the_steps_find_the_covariance_that_made_the_points():
    points = np.einsum("iaf,atf->itf", FACTORS[:, :, 0], noise(5, 4000, 4)).astype(np.complex64)
    seen, belief = (
        Observations.of(points / np.linalg.norm(points, axis=0), 100),
        Posteriors(np.ones((4, 1, 4000), "f")),
    )
    for _ in range(15):
        covariances = normalised(m_step(seen, belief))
        belief = e_step(seen, covariances)
    np.testing.assert_allclose(covariances[:, :, 0], B[:, :, 0], atol=0.08)


@pytest.mark.parametrize("channels", [2, 5, 6, 8])
def test_likelihoods_are_the_densitys_for_any_number_of_channels(channels):
    points, factors = noise(channels, 9, 1).astype("F"), noise(channels, 30, 3, 1, seed=1)
    spreads = normalised(np.einsum("iakf,jakf->ijkf", factors, factors.conj()))
    each, x = spreads[..., 0].transpose(2, 0, 1), points[..., 0]
    distances = np.einsum("it,kit->kt", x.conj(), np.linalg.solve(each, x)).real
    expected = distances**-channels / np.linalg.det(each).real[:, None]
    actual = Cacgmm(spreads).likelihoods(Observations.of(points, 100))[0][0]
    np.testing.assert_allclose(actual, expected / expected.max(axis=0), rtol=1e-3)


def test_talkers_who_have_moved_are_learned_again_where_they_talk_alone():
    bins, present = 32, np.float32([np.arange(90) < 60, np.arange(90) >= 30])
    then = np.eye(3)[:, :2, None] + 0.1 * noise(3, 2, bins)
    now = then + 0.3 * noise(3, 2, bins, seed=1)
    voices = noise(2, 90, bins, seed=2) * np.abs(noise(2, 90, bins, seed=3)) * present[..., None]
    points = (np.einsum("ikf,ktf->itf", now, voices) + 1e-3 * noise(3, 90, bins)).astype("F")
    talkers = np.einsum("ikf,jkf->ijkf", then, then.conj())
    usual = np.dstack([talkers, np.zeros((3, 3, 1, bins))]) + 0.1 * np.eye(3)[..., None, None]
    seen, guide = (
        Observations.of(points, 30),
        PowerPrior(rows=(0, 1), floor=np.full(bins, 1e-5, "f")),
    )
    start = Posteriors(*Cacgmm(normalised(usual.copy())).likelihoods(seen))
    here = guided_separation(guide, seen, usual / 5, start, powers_by_bin(points), present)[0]

    def missed(covariances):
        main = np.linalg.eigh(covariances[:, :, :2].transpose(2, 3, 0, 1))[1][..., -1]
        cosines = np.abs(np.einsum("kfi,ikf->kf", main.conj(), now)) / np.linalg.norm(now, axis=0)
        return np.mean(1 - cosines**2)

    assert missed(here) < missed(usual) / 20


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
