import numpy as np
import pytest
from nara_wpe.wpe import get_power_inverse, wpe_v8

from cbss.methods.wpe import echo_found, fit_wpe, learn_wpe, predict
from cbss.signal.threads import Threads
from tests.support import noise, snr

LAGS = range(2, 6)


def syllables(*shape, seed=0):
    """Return spectra (channel, frame, bin) whose level changes from frame to frame."""
    levels = np.random.default_rng(seed).lognormal(size=(shape[1], 1))
    return (noise(*shape, seed=seed) * levels).astype(np.complex64)


def echoing(dry, seed=0):
    """Feed each frame back by a known filter, which is WPE's own model of a room."""
    filters = 0.12 * noise(len(dry), len(dry), len(LAGS), dry.shape[2], seed=seed + 1)
    wet = dry.copy()
    for frame, (tap, lag) in ((t, one) for t in range(dry.shape[1]) for one in enumerate(LAGS)):
        if frame >= lag:
            wet[:, frame] += np.einsum("ocf,cf->of", filters[:, :, tap], wet[:, frame - lag])
    return wet


@pytest.mark.parametrize("channels", [1, 2, 3])
def test_three_rounds_with_the_papers_weights_are_those_of_nara_wpe(channels, monkeypatch):
    monkeypatch.setattr("cbss.methods.wpe._LOADING", 0)
    wet = early = echoing(syllables(channels, 300, 11, seed=channels))
    for _ in range(3):
        weights = np.array([get_power_inverse(one) for one in early.transpose(2, 0, 1)]).T
        filters = fit_wpe(wet, wet, weights, LAGS, Threads(1))
        early = wet - predict(filters, wet, LAGS.start)
    theirs = wpe_v8(wet.transpose(2, 0, 1).astype(complex), len(LAGS), LAGS.start, iterations=3)
    assert np.linalg.norm(early - theirs.transpose(1, 2, 0)) < 1e-3 * np.linalg.norm(theirs)
    assert np.linalg.norm(early - wet) > 0.1 * np.linalg.norm(theirs)


@pytest.mark.parametrize("seed", range(3))
def test_a_known_echo_is_found_and_taken_out_at_any_level(seed):
    dry = syllables(2, 1500, 9, seed=seed) * np.float32(10.0 ** (3 * seed - 3))
    wet = echoing(dry, seed)
    early = wet - predict(learn_wpe(wet, wet, LAGS, Threads(1)), wet, LAGS.start)
    assert snr(early.real, dry.real) > snr(wet.real, dry.real) + 15
    assert echo_found(wet[0], early[0], 2 * len(LAGS)) > 1


def test_no_echo_is_found_where_a_filter_can_only_follow_chance():
    dry = syllables(4, 400, 40)
    fitted = dry - predict(learn_wpe(dry, dry, LAGS, Threads(1)), dry, LAGS.start)
    assert echo_found(dry[0], fitted[0], 4 * len(LAGS)) < 0.05
