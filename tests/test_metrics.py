import numpy as np
import pytest
from mir_eval.separation import bss_eval_sources

import cbss
from tests.support import talkers


@pytest.mark.parametrize("sources", [2, 3])
def test_scores_agree_with_mir_eval(sources):
    mixture, truth = talkers(sources)
    rng = np.random.default_rng(0)
    estimates = np.roll(truth, 1, axis=1) + 0.2 * mixture + rng.normal(0, 0.003, truth.shape)
    before = mixture[:, 0] + rng.normal(0, 1e-4, len(mixture))
    ours = cbss.evaluate(estimates, truth, mixture=before)
    *theirs, order = bss_eval_sources(truth.T, estimates.T)
    baseline = bss_eval_sources(truth.T, np.tile(before, (sources, 1)), False)[:3]
    np.testing.assert_array_equal(ours.order, order)
    np.testing.assert_allclose([ours.sdr, ours.sir, ours.sar], theirs, atol=0.01)
    improvements = [ours.sdr_improvement, ours.sir_improvement, ours.sar_improvement]
    np.testing.assert_allclose(improvements, np.subtract(theirs, baseline), atol=0.01)


def test_a_perfect_estimate_has_a_high_finite_score():
    truth = talkers()[1]
    scores = cbss.evaluate(truth, truth)
    assert np.all((scores.sdr > 100) & (scores.sdr <= 200.001))
    assert scores.sdr_improvement is None


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda x: x[:-1], "one length"),
        (lambda x: x[:, :1], "1 estimate for 2 references"),
        (lambda x: x * [1, 0], "estimate 2 is silent"),
        (lambda x: x * [np.nan, 1], "not finite"),
        (lambda x: x.T, "shape"),
    ],
)
def test_what_has_no_score_is_refused(change, words):
    truth = talkers()[1]
    with pytest.raises(cbss.InputError, match=words):
        cbss.evaluate(change(truth), truth)
