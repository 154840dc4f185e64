from itertools import islice

import numpy as np
import pytest
from ssspy.bss.pdsbss import PDSBSS
from ssspy.linalg import prox

from cbss.methods import tiles
from cbss.methods.log_det import prox_log_det
from cbss.methods.models import LaplaceIca, LaplaceIva
from cbss.methods.operators import ConsistentDemix, Demix
from cbss.methods.pds import primal_dual
from cbss.signal.matrices import hermitian, identity
from cbss.signal.stft import TightStft
from cbss.signal.threads import Threads
from tests.methods import literal
from tests.support import noise


def run(operator, model, bins, iterations, **steps):
    start, dual = identity(bins, operator.shape[0]), np.zeros(operator.shape, np.complex64)
    with Threads(2) as threads:
        loop = primal_dual(operator, model, start, dual, **steps, threads=threads)
        return list(islice(loop, iterations))[-1]


def unit_norm_mixture(channels, stft, length):
    rng = np.random.default_rng(channels)
    signal = rng.normal(size=(channels, channels)) @ rng.laplace(size=(channels, length))
    spectrogram = stft.analyse(signal.astype(np.float32))
    norm = np.linalg.norm(spectrogram.transpose(2, 0, 1), 2, axis=(1, 2)).max()
    return signal / norm, spectrogram / norm


@pytest.mark.parametrize("consistent", [False, True])
@pytest.mark.parametrize(
    ("model", "shrink"),
    [(LaplaceIca(0.1), literal.soft_threshold), (LaplaceIva(1.0), literal.group_threshold)],
)
@pytest.mark.parametrize(
    ("channels", "hop", "steps"),
    [
        (2, 4, {"mu1": 1, "mu2": 1, "alpha": 1.75}),
        (3, 3, {"mu1": 0.4, "mu2": 2, "alpha": 1}),
        (4, 4, {"mu1": 2, "mu2": 0.5, "alpha": 0.6}),
    ],
)
def test_the_loop_agrees_with_the_literal_algorithm(
    channels, hop, steps, model, shrink, consistent, monkeypatch
):
    monkeypatch.setattr(tiles, "_POINTS_PER_TILE", 20)  # So that even this is cut into tiles.
    monkeypatch.setattr(tiles, "_FRAMES_PER_HALO", 1)
    stft = TightStft(8, hop)
    signal, mixture = unit_norm_mixture(channels, stft, 45)
    operator = ConsistentDemix(mixture, stft, stft, 45) if consistent else Demix(mixture)
    expected = literal.algorithm_1(
        signal, 8, hop, shrink, model.lambda_, consistent=consistent, iterations=40, **steps
    )
    actual = run(operator, model, stft.bins, 40, **steps)
    np.testing.assert_allclose(actual, expected[: stft.bins], atol=2e-4)


@pytest.mark.parametrize("channels", [2, 3])
def test_the_plain_loop_agrees_with_ssspy(channels):
    stft = TightStft(64, 32)
    _, mixture = unit_norm_mixture(channels, stft, 3000)
    peer = PDSBSS(
        prox_penalty=lambda z, step_size: prox.l21(z, step_size, axis2=1),
        relaxation=1.75,
        scale_restoration=False,
    )
    peer(mixture.swapaxes(1, 2).astype(complex), n_iter=60)
    actual = run(Demix(mixture), LaplaceIva(), stft.bins, 60, mu1=1, mu2=1, alpha=1.75)
    np.testing.assert_allclose(actual, peer.demix_filter, rtol=1e-3, atol=1e-4)


def test_the_operator_with_another_view_has_the_right_adjoint():
    stft, view = TightStft(64, 16), TightStft(16, 8)
    operator = ConsistentDemix(unit_norm_mixture(3, stft, 500)[1], stft, view, 500)
    demixing, dual = noise(stft.bins, 3, 3), noise(*operator.shape, seed=1).astype(np.complex64)

    def two_sided(products):
        return 2 * products.sum() - products[0].sum() - products[-1].sum()

    left = two_sided((operator.forward(demixing).conj() * dual).real.T)
    assert left == pytest.approx(two_sided((demixing.conj() * operator.adjoint(dual)).real), 1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_a_restricted_operator_is_those_frames_of_the_whole(seed):
    rng = np.random.default_rng(seed)
    stft, view = (
        TightStft(int(size), int(rng.integers(2, size))) for size in rng.integers(16, 70, 2)
    )
    whole = ConsistentDemix(unit_norm_mixture(2, stft, 300)[1], stft, view, 300)
    frames = slice(*sorted(rng.choice(whole.shape[1] + 1, 2, replace=False)))
    part, demixing = whole.restricted(frames), noise(stft.bins, 2, 2)
    np.testing.assert_allclose(
        part.forward(demixing), whole.forward(demixing)[:, frames], atol=1e-6
    )
    dual = np.zeros(whole.shape, np.complex64)
    dual[:, frames] = noise(*dual[:, frames].shape)
    np.testing.assert_allclose(part.adjoint(dual[:, frames]), whole.adjoint(dual), atol=1e-5)


@pytest.mark.parametrize("step", [0.01, 1.0, 30.0])
@pytest.mark.parametrize("size", [2, 3, 4, 8])
def test_the_log_det_prox_is_optimal(size, step):
    """At the minimum P, (P − W) / μ equals the gradient of log|det|, which is P⁻ᴴ."""
    given = noise(60, size, size) * np.geomspace(1e-2, 1e2, 60)[:, None, None]
    given[0], given[1], given[2] = 0, np.eye(size), 1  # Zero, equal singular values, rank one.
    given[3] = np.diag([2] * (size - 1) + [1e-2])
    given[4] = np.diag([1] * (size - 1) + [1e-7])
    result = prox_log_det(given, step, Threads(1))
    np.testing.assert_allclose(
        hermitian(result) @ (result - given) / step - np.eye(size), 0, atol=1e-5
    )
    smallest = np.linalg.svd(result, compute_uv=False)[:, -1]
    assert np.all(smallest >= np.sqrt(step) * (1 - 1e-6))  # The minimum, not the other root.
