from itertools import islice

import numpy as np
import pytest
from ssspy.algorithm import projection_back
from ssspy.bss.pdsbss import PDSBSS
from ssspy.linalg import prox

import cbss
from cbss.methods.models import MODELS
from cbss.signal.whitening import WHITENINGS
from tests.methods import literal
from tests.support import RATE, gain, talkers

MIX, TRUTH = talkers(seconds=3)
STFT = cbss.Stft(512, 256)
X = STFT.stft(MIX)


def last(spectrogram=X, model="iva", iterations=20, **options):
    return list(cbss.pds(spectrogram, model, iterations=iterations, **options))[-1]


def demixed(demixing, spectrogram):
    return np.einsum("fsc,ctf->stf", demixing, spectrogram)


def unit_norm_mixture(channels, stft, length):
    rng = np.random.default_rng(channels)
    samples = rng.laplace(size=(length, channels)) @ rng.normal(size=(channels, channels))
    samples /= np.linalg.norm(stft.stft(samples).transpose(2, 0, 1), 2, axis=(1, 2)).max()
    return samples, stft.stft(samples)


def soft_threshold(z, step):
    return literal.soft_threshold(z, 0.1 * step)


@pytest.mark.parametrize("consistent", [False, True])
@pytest.mark.parametrize(
    ("model", "shrink", "weight"),
    [
        ("iva", literal.group_threshold, 1),
        ({"name": "ica", "lambda": 0.2}, literal.soft_threshold, 0.2),
        (cbss.Prox(soft_threshold), literal.soft_threshold, 0.1),
    ],
)
@pytest.mark.parametrize(
    ("channels", "steps"),
    [(2, {"mu1": 1, "mu2": 1, "alpha": 1.75}), (3, {"mu1": 0.4, "mu2": 2, "alpha": 1})],
)
def test_the_loop_agrees_with_the_literal_algorithm(
    channels, steps, model, shrink, weight, consistent
):
    """The run is short: rounding makes the literal one's real bins complex, and that grows."""
    stft = cbss.Stft(8, 4)
    samples, mixture = unit_norm_mixture(channels, stft, 44)
    expected = literal.algorithm_1(
        samples.T, 8, 4, shrink, weight, consistent=consistent, iterations=15, **steps
    )
    options = {"stft": stft if consistent else None, "whitening": "global", **steps}
    np.testing.assert_allclose(
        last(mixture, model, 15, **options).demixing, expected[:5], atol=3e-4
    )


@pytest.mark.parametrize("channels", [2, 3])
def test_the_matrices_the_objective_and_projection_back_agree_with_ssspy(channels):
    mixture = unit_norm_mixture(channels, cbss.Stft(64, 32), 3000)[1]
    theirs = mixture.swapaxes(1, 2).astype(complex)
    peer = PDSBSS(
        prox_penalty=lambda z, step_size: prox.l21(z, step_size, axis2=1),
        penalty_fn=lambda z: np.linalg.norm(z, axis=1).sum(),
        relaxation=1.75,
        record_loss=True,
        scale_restoration=False,
    )
    separated = peer(theirs, n_iter=60)
    states = list(cbss.pds(mixture, "iva", whitening="global", iterations=60))
    np.testing.assert_allclose(states[-1].demixing, peer.demix_filter, rtol=1e-3, atol=1e-4)
    np.testing.assert_allclose([s.objective for s in states], peer.loss[1:], rtol=1e-3, atol=0.01)
    heard = projection_back(separated, reference=theirs, reference_id=1)
    np.testing.assert_allclose(states[-1].project_back(2), heard.swapaxes(1, 2), atol=1e-4)


@pytest.mark.parametrize("consistent", [False, True])
def test_the_loop_is_the_one_that_the_papers_preset_runs(consistent):
    stft = cbss.Stft(1024, 512)
    samples = MIX[: 90 * 512] / MIX[: 90 * 512].std(axis=0)  # The command levels the channels.
    state = last(stft.stft(samples), iterations=50, stft=stft if consistent else None)
    ours = stft.istft(state.project_back(), len(samples))
    result = cbss.separate(samples, RATE, config="paper-iva", iterations=50, consistent=consistent)
    np.testing.assert_allclose(ours[:, np.argsort(-ours.std(axis=0))], result.sources, atol=5e-3)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("stft", [None, STFT])
def test_every_built_in_model_separates(model, stft):
    mixture = TRUTH @ [[1, 0.5], [0.6, 1]]
    state = last(STFT.stft(mixture), model, 100, stft=stft, alpha=1)
    sources = STFT.istft(state.project_back(), len(mixture))
    np.testing.assert_allclose(sources.sum(axis=1), mixture[:, 0], atol=1e-4)
    assert gain(sources, TRUTH, mixture) > 8
    assert (state.objective is None) == (model not in ("ica", "iva"))


@pytest.mark.parametrize("stft", [None, STFT])
def test_the_objective_is_the_papers_in_the_callers_coordinates(stft):
    model = cbss.Prox(soft_threshold, penalty=lambda z: 0.1 * np.abs(z).sum())
    state = last(30 * X, model, stft=stft)
    separated = demixed(state.demixing, 30 * X)
    np.testing.assert_allclose(state.separated, separated, atol=1e-4)
    penalty = 0.1 * np.abs(stft.project(separated) if stft else separated).sum()
    expected = penalty - np.log(np.abs(np.linalg.det(state.demixing))).sum()
    assert state.objective == pytest.approx(expected, rel=1e-4)
    assert last(30 * X, "ica", stft=stft).objective == pytest.approx(expected, rel=1e-4)


def test_a_model_without_a_penalty_has_no_objective():
    assert last(model=cbss.Prox(soft_threshold)).objective is None
    assert last(model=cbss.Mask(lambda z: 0.5)).objective is None


def test_the_penalty_is_computed_only_when_the_objective_is_read():
    calls = []
    state = last(model=cbss.Prox(soft_threshold, lambda z: calls.append(z) or 0.0))
    assert calls == []
    assert state.objective == state.objective
    assert len(calls) == 1


def test_the_model_sees_the_same_shape_with_and_without_the_projection():
    shapes = set()
    for stft in (None, STFT):
        last(model=cbss.Mask(lambda z: shapes.add(z.shape) or 0.5), iterations=1, stft=stft)
    assert shapes == {X.shape}


def test_a_state_is_not_changed_by_later_iterations_or_by_the_caller():
    mixture = X.copy()
    loop = cbss.pds(mixture, "iva", stft=STFT)
    mixture[:] = 0
    first, second, third = islice(loop, 3)
    first.demixing[:] = 0
    assert [state.iteration for state in (first, second, third)] == [1, 2, 3]
    np.testing.assert_array_equal(second.separated, last(iterations=2, stft=STFT).separated)
    np.testing.assert_array_equal(next(loop).demixing, last(iterations=4, stft=STFT).demixing)


@pytest.mark.parametrize("whitening", WHITENINGS)
def test_a_start_is_in_the_callers_coordinates(whitening):
    """With a tiny primal step, the first iteration leaves the matrices where they start."""
    start = last(1000 * X).demixing
    state = last(1000 * X, iterations=1, start=start, whitening=whitening, mu1=1e-6)
    assert np.linalg.norm(state.demixing - start) < 1e-3 * np.linalg.norm(start)


def test_a_result_of_the_default_is_a_better_start_than_the_identity():
    result = cbss.separate(MIX, RATE, config={"base": "fast", "oversample": 1, "window": 2048})
    stft, mixture = result.stft, result.stft.stft(MIX)
    cold, warm = (
        stft.istft(last(mixture, "ica", 50, start=start).project_back(), len(MIX))
        for start in (None, result.demixing)
    )
    assert gain(warm, TRUTH, MIX) > gain(cold, TRUTH, MIX) + 3


@pytest.mark.parametrize("level", [1e-12, 1e12])
def test_the_level_changes_only_the_scale_of_the_matrices(level):
    np.testing.assert_allclose(last(level * X).separated, last().separated, atol=1e-3)


def test_threads_change_no_bit():
    one, two = (last(stft=STFT, threads=threads).demixing for threads in (1, 2))
    np.testing.assert_array_equal(one, two)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"model": "ivaa"}, "did you mean 'iva'"),
        ({"model": soft_threshold}, "cbss.Prox"),
        ({"model": None}, "needs a name"),
        ({"mu1": 2}, "at most 1"),
        ({"mu1": 0}, "mu1 must be from"),
        ({"mu2": np.nan}, "mu2 must be a number"),
        ({"alpha": 2}, "alpha must be"),
        ({"whitening": "zka"}, "did you mean 'zca'"),
        ({"iterations": -1}, "iterations must be from 0"),
        ({"threads": 0}, "threads must be from 1"),
        ({"stft": True}, "cbss.Stft"),
        ({"stft": cbss.Stft(256, 128)}, "129 bins"),
        ({"spectrogram": X[0]}, "channel, frame, bin"),
        ({"spectrogram": X[:1]}, "2 to 64 channels"),
        ({"spectrogram": X.T}, "channel, frame, bin"),
        ({"spectrogram": X * np.nan}, "NaN"),
        ({"spectrogram": X * 0}, "silent"),
        ({"spectrogram": X * [[[1]], [[0]]]}, "silent"),
        ({"spectrogram": [X[0], 2 * X[0]]}, "mix of the others"),
        ({"start": np.eye(2)}, "bin, source, channel"),
        ({"start": np.ones((5, 2, 2))}, r"\(257, 2, 2\)"),
        ({"start": np.full((257, 2, 2), np.nan)}, "start must be finite"),
    ],
)
def test_a_wrong_call_is_explained_before_any_iteration(options, words):
    with pytest.raises(cbss.CbssError, match=words):
        cbss.pds(**{"spectrogram": X, "model": "iva", **options})


def test_a_wrong_penalty_or_microphone_is_explained():
    with pytest.raises(cbss.ConfigError, match="one real number"):
        _ = last(model=cbss.Prox(soft_threshold, np.abs)).objective
    with pytest.raises(cbss.ConfigError, match="needs a function"):
        cbss.Prox(soft_threshold, 0.1)
    with pytest.raises(cbss.ConfigError, match="ref_mic must be from 1 to 2"):
        last().project_back(0)


@pytest.mark.parametrize("channels", [2, 3, 4])
@pytest.mark.parametrize("function", [lambda z: np.nan, lambda z: -50.0])
def test_divergence_is_an_error(function, channels):
    with pytest.raises(cbss.DivergenceError, match="diverged in iteration"):
        last(STFT.stft(talkers(channels)[0]), cbss.Mask(function), 500)
