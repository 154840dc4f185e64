from itertools import product

import numpy as np
import pytest

from cbss.methods.log_det import WarmProx, prox_log_det
from cbss.methods.spatial.cacgmm import (
    Cacgmm,
    Observations,
    Posteriors,
    as_shares,
    e_step,
    fit,
    normalised,
)
from cbss.methods.spatial.gss import fit_guided
from cbss.methods.spatial.power_prior import PowerPrior, powers_by_bin
from cbss.methods.spatial.tying import AcrossBins, PerBin, PerFrame
from cbss.methods.spatial.wiener import wiener
from cbss.methods.stages.stitch import best_path
from cbss.signal.threads import Threads
from tests.support import noise

X = noise(3, 20, 4).astype(np.complex64)
FACTORS = noise(3, 5, 2, 4, seed=1)
B = normalised(np.einsum("iakf,jakf->ijkf", FACTORS, FACTORS.conj()))


ONSETS = np.random.default_rng(0).random((4, 20)) < 0.7


@pytest.mark.parametrize("is_masked", [False, True])
@pytest.mark.parametrize(
    "tying",
    [
        PerBin(),
        AcrossBins(hertz=40, rounds=2),
        AcrossBins(hertz=60, group=2, rounds=1),
        PerFrame(group=4, rounds=1, mask=ONSETS),
    ],
    ids=["per bin", "across bins", "in groups", "per frame"],
)
def test_the_e_step_agrees_with_a_slow_loop_over_the_density(tying, is_masked):
    activity = np.float32([np.arange(20) % 3 > 0, np.ones(20)]) if is_masked else None
    start = np.random.default_rng(0).random((4, 2, 20), np.float32)
    expected = start.astype(float)
    for _ in range(tying.rounds + 1):
        shares = expected.reshape(-1, tying.group, 2, 20).mean(axis=1)
        priors = np.broadcast_to(tying.priors(shares), shares.shape) * (
            activity if is_masked else 1
        )
        for f, k, t in np.ndindex(expected.shape):
            distance = np.vdot(X[:, t, f], np.linalg.solve(B[..., k, f], X[:, t, f])).real
            density = 1 / np.linalg.det(B[..., k, f]).real / distance**3
            expected[f, k, t] = priors[f // tying.group, k, t] * density
        expected = as_shares(expected) * (ONSETS[:, None] if isinstance(tying, PerFrame) else 1)
    likelihoods = Cacgmm(B).likelihoods(Observations.of(X, 100))
    actual = e_step(likelihoods, tying.pooled(start), tying, activity).values
    np.testing.assert_allclose(actual, expected, rtol=5e-3)


def test_em_finds_the_covariance_that_made_the_points():
    points = np.einsum("iaf,atf->itf", FACTORS[:, :, 0], noise(5, 4000, 4)).astype(np.complex64)
    observations = Observations.of(points / np.linalg.norm(points, axis=0), 100)
    model, _ = fit(observations, Posteriors(np.ones((4, 1, 4000), "f")), 15, PerBin())
    np.testing.assert_allclose(model.covariances[:, :, 0], B[:, :, 0], atol=0.08)


@pytest.mark.parametrize("channels", [2, 5, 6, 8])
def test_likelihoods_are_the_densitys_for_any_number_of_channels(channels):
    points, factors = noise(channels, 9, 1).astype("F"), noise(channels, 30, 3, 1, seed=1)
    spreads = normalised(np.einsum("iakf,jakf->ijkf", factors, factors.conj()))
    each, x = Cacgmm(spreads).covariances[..., 0].transpose(2, 0, 1), points[..., 0]
    distances = np.einsum("it,kit->kt", x.conj(), np.linalg.solve(each, x)).real
    expected = distances**-channels / np.linalg.det(each).real[:, None]
    actual = Cacgmm(spreads).likelihoods(Observations.of(points, 100)).values[0]
    np.testing.assert_allclose(actual, expected / expected.max(axis=0), rtol=1e-3)


def test_talkers_who_have_moved_are_learned_again_where_they_talk_alone():
    bins, present = 32, np.float32([np.arange(90) < 60, np.arange(90) >= 30])
    then = np.eye(3)[:, :2, None] + 0.1 * noise(3, 2, bins)
    now = then + 0.3 * noise(3, 2, bins, seed=1)
    voices = noise(2, 90, bins, seed=2) * np.abs(noise(2, 90, bins, seed=3)) * present[..., None]
    points = (np.einsum("ikf,ktf->itf", now, voices) + 1e-3 * noise(3, 90, bins)).astype("F")
    talkers = np.einsum("ikf,jkf->ijkf", then, then.conj())
    usual = np.dstack([talkers, np.zeros((3, 3, 1, bins))]) + 0.1 * np.eye(3)[..., None, None]
    seen, prior = (
        Observations.of(points, 30),
        PowerPrior(rows=(0, 1), floor=np.full(bins, 1e-5, "f")),
    )
    start = Cacgmm(usual).likelihoods(seen)
    here = fit_guided(seen, prior, usual / 5, start, powers_by_bin(points), present)[0].covariances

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
