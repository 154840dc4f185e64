from itertools import islice

import numpy as np
import pytest

from cbss.methods.iterative_projection import reweighted
from cbss.methods.problem import Estimate, Problem
from cbss.methods.scaling import mixing_from, trusted_share
from cbss.methods.stages import STAGES, Align, Ica, Iva
from cbss.methods.stages.ilrma import improve_factors
from cbss.methods.stages.stitch import likeness_of_onsets
from cbss.signal.matrices import covariance, unit_rows
from cbss.signal.stft import TightStft
from cbss.synthesis import talker
from tests.support import RATE, noise, talkers


def problem_of(signal, size=256):
    signal = np.ascontiguousarray(signal, np.float32)
    return Problem(signal, RATE, TightStft(size, size // 4), len(signal))


@pytest.mark.parametrize("sources", [2, 3])
def test_the_shared_update_agrees_with_a_slow_loop(sources):
    """For two sources one exact step equals many plain ones; for more, one equals one."""
    problem = problem_of(talkers(sources)[0].T, size=32)
    x = problem.whitened(problem.stft).spectrogram.astype(complex)
    weights = (1 / (np.abs(x) + 0.01)).transpose(2, 0, 1).astype(np.float32)
    estimate, _ = next(reweighted(problem, None, lambda _: weights))
    for f, actual in enumerate(estimate.demixing):
        expected = np.eye(sources, dtype=complex)
        for n in list(range(sources)) * (300 if sources == 2 else 1):
            v = (weights[f, n] * x[..., f]) @ x[..., f].conj().T
            expected[n] = np.linalg.inv(expected @ v)[:, n].conj()
        likeness = np.abs((actual * unit_rows(expected[None])[0].conj()).sum(axis=1))
        np.testing.assert_allclose(likeness, 1, atol=1e-4)


@pytest.mark.parametrize("sources", [2, 3])
def test_ica_never_raises_its_cost(sources):
    problem = problem_of(talkers(sources)[0].T)
    costs = []
    for estimate, _ in islice(Ica().run(problem, None), 6):
        y = np.einsum("fnm,mtf->fnt", estimate.demixing, problem.whitened(problem.stft).spectrogram)
        spread = np.sqrt(np.abs(y) ** 2 + 1e-4).mean(axis=2)
        costs.append(np.log(spread).sum() - np.linalg.slogdet(estimate.demixing)[1].sum())
    assert np.all(np.diff(costs) < 0)


@pytest.mark.parametrize("stage", STAGES.values())
def test_a_stage_changes_neither_its_start_nor_what_it_has_yielded(stage):
    problem = problem_of(talkers()[0].T)
    start, _ = next(Ica().run(problem, None))
    seen = [(start, start.demixing.copy())]
    seen += [(step, step.demixing.copy()) for step, _ in islice(stage().run(problem, start), 3)]
    assert all(np.array_equal(estimate.demixing, then) for estimate, then in seen)


def test_equal_weights_leave_two_rows_as_they_are():
    problem = problem_of(talkers()[0].T)
    *_, (start, _) = islice(Iva().run(problem, None), 2)
    assert next(reweighted(problem, start, np.ones_like))[1] < 1e-9


def test_factorisation_never_raises_the_divergence():
    rng = np.random.default_rng(0)
    powers, spectra, gains = (rng.exponential(size=s) for s in ((30, 20), (30, 3), (3, 20)))
    costs = []
    for _ in range(10):
        improve_factors(powers, spectra, gains)
        costs.append(np.sum(powers / (spectra @ gains) + np.log(spectra @ gains)))
    assert np.all(np.diff(costs) < 0)


def shuffled_then_aligned(sources, delays, stage):
    """Start from the true filters in a random order in each bin; return the share put right."""
    count, rng = len(sources), np.random.default_rng(1)
    gains = np.eye(count) + rng.uniform(0.2, 0.6, (count, count))
    pairs = [zip(sources, gains[m], delays[m], strict=True) for m in range(count)]
    problem = problem_of([sum(g * np.roll(s, d) for s, g, d in pair) for pair in pairs], size=512)
    mixing = gains * np.exp(-2j * np.pi * np.fft.rfftfreq(512)[:, None, None] * delays)
    basis = problem.whitened(problem.stft).basis
    rows = np.linalg.inv(basis.whitener @ mixing)
    start = Estimate(basis, np.array([rng.permutation(matrix) for matrix in rows]))
    *_, (aligned, _) = stage.run(problem, start)
    orders = np.abs(aligned.unwhitened() @ mixing).argmax(axis=2)
    return np.unique(orders, axis=0, return_counts=True)[1].max() / len(orders)


@pytest.mark.parametrize("count", [2, 3, 8])
def test_alignment_undoes_random_permutations(count):
    rng = np.random.default_rng(0)
    voices = [talker(6 * RATE, RATE, 100 + 20 * n, rng) for n in range(count)]
    assert shuffled_then_aligned(voices, np.zeros((count, count), int), Align(merge=True)) > 0.85


def test_direction_aligns_sources_whose_activity_tells_nothing():
    hisses, delays = noise(2, 2 * RATE).real, np.array([[0, 0], [3, -2]])
    assert shuffled_then_aligned(hisses, delays, Align(direction=0)) < 0.7
    assert shuffled_then_aligned(hisses, delays, Align()) > 0.9


def test_onsets_tell_whose_a_band_is_where_all_are_equally_loud_through_a_long_window():
    rng = np.random.default_rng(0)
    syllables = np.repeat(rng.permuted(np.tile([0.1, 1], (2, 60, 1)), axis=2), RATE // 12)
    spectra = np.fft.rfft(syllables.reshape(2, -1) * rng.normal(size=(2, len(syllables) // 2)))
    is_swapped = np.abs(np.linspace(0, RATE / 2, spectra.shape[1]) - 500) < 40
    outputs = np.fft.irfft(np.where(is_swapped, spectra[::-1], spectra)).astype("f")
    choices = likeness_of_onsets(outputs, RATE, hertz=100).argmax(axis=2)
    assert choices[[3, 5, 7]].tolist() == [[0, 1], [1, 0], [0, 1]]


@pytest.mark.parametrize("sources", [2, 3])
def test_projection_back_is_the_least_squares_fit_of_the_microphones(sources):
    x, demixing = noise(3, 50, 4).astype(np.complex64), noise(4, sources, 3, seed=1)
    for f, mixing in enumerate(mixing_from(demixing, covariance(x))):
        fit = np.linalg.lstsq((demixing[f] @ x[..., f]).T, x[..., f].T)[0].T
        np.testing.assert_allclose(mixing, fit, atol=1e-5)


def test_bins_whose_sources_cancel_are_not_trusted():
    heard = noise(2, 200, 40).astype(np.complex64)
    heard[:, :, 30] += np.array([[30], [-30]])
    trust = trusted_share(np.tile(np.eye(2), (40, 1, 1)), covariance(heard), np.arange(40) * 8.0)
    assert not trust[:3].any()
    assert np.all(trust[3:25] == 1)
    assert trust[30] < 0.1
