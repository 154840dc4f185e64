"""The log-spectral amplitude estimator, against Ephraim and Malah's formula."""

import numpy as np
import pytest
from scipy.special import exp1

from cbss.methods.lsa import lsa_gains


@pytest.mark.parametrize("seed", range(3))
def test_in_speech_the_gains_are_those_of_the_papers_formula(seed):
    rng, floor = np.random.default_rng(seed), 0.05
    ratios = rng.exponential(size=(40, 30)) * 10 ** rng.uniform(0, 3, size=30) + 0.1
    wanted = np.zeros_like(ratios)
    for k in range(30):
        speech = 0
        for t, ratio in enumerate(ratios[:, k]):
            prior = 0.95 * speech + 0.05 * max(ratio - 1, 0) + floor**2 / 4
            wiener = prior / (1 + prior)
            wanted[t, k] = min(wiener * np.exp(exp1(wiener * ratio) / 2), 1)
            speech = wanted[t, k] ** 2 * ratio
    assert lsa_gains(ratios, floor) == pytest.approx(np.maximum(wanted, floor), rel=0.04)


def test_steady_noise_is_lowered_evenly_and_so_leaves_no_musical_tones():
    ratios = np.random.default_rng(0).exponential(size=(300, 257))
    assert lsa_gains(ratios, 0.1) == pytest.approx(0.1)
