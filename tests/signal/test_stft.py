import numpy as np
import pytest

from cbss import ConfigError
from cbss.signal.stft import TightStft
from cbss.signal.windows import SHAPES, fast_size, tight_window
from tests.support import noise


def random_case(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(16, 90))
    stft = TightStft(size, int(rng.integers(1, size)), list(SHAPES)[seed % len(SHAPES)])
    return stft, rng.normal(size=(2, int(rng.integers(1, 400)))).astype(np.float32)


def inner(stft, a, b):
    """The inner product of the two-sided spectra."""
    weights = np.full(stft.bins, 2.0)
    weights[0] = 1
    weights[-1] = 2 if stft.size % 2 else 1
    return float(((a.conj() * b).real * weights).sum())


@pytest.mark.parametrize("seed", range(25))
def test_any_window_hop_and_length_reconstruct_perfectly(seed):
    stft, signal = random_case(seed)
    restored = stft.synthesise(stft.analyse(signal), signal.shape[1])
    np.testing.assert_allclose(restored, signal, atol=5e-6)


@pytest.mark.parametrize("seed", range(10))
def test_projecting_twice_is_projecting_once(seed):
    stft, signal = random_case(seed)
    length = signal.shape[1]
    wild = noise(2, stft.frames(length), stft.bins).astype(np.complex64)
    once = stft.project(wild, length, stft)
    assert np.abs(once - wild).max() > 0.1
    np.testing.assert_allclose(stft.project(once, length, stft), once, atol=1e-5)


@pytest.mark.parametrize("same_view", [True, False])
@pytest.mark.parametrize("seed", range(10))
def test_swapping_the_transforms_gives_the_adjoint(seed, same_view):
    stft, signal = random_case(seed)
    view = stft if same_view else random_case(seed + 100)[0]
    length = signal.shape[1]
    a = noise(stft.frames(length), stft.bins, seed=1).astype(np.complex64)
    b = noise(view.frames(length), view.bins, seed=2).astype(np.complex64)
    left = inner(view, stft.project(a, length, view), b)
    assert left == pytest.approx(inner(stft, a, view.project(b, length, stft)), abs=1e-3)


def test_magnitudes_agree_with_scipy():
    from scipy.signal import ShortTimeFFT

    stft = TightStft(64, 16)
    signal = np.random.default_rng(0).normal(size=640).astype(np.float32)
    theirs = ShortTimeFFT(stft.window, 16, 1).stft(signal).T / np.sqrt(64)
    np.testing.assert_allclose(np.abs(stft.analyse(signal)), np.abs(theirs), atol=1e-5)


def test_a_hop_that_leaves_gaps_is_refused():
    with pytest.raises(ConfigError, match="smaller hop"):
        tight_window("hann", 64, 64)
    assert np.all(tight_window("rectangular", 64, 64) == 1)


@pytest.mark.parametrize("wanted", [512, 4096, 11289.6, 22579.2, 98304])
def test_fast_sizes_are_near_and_have_only_small_factors(wanted):
    size = fast_size(wanted)
    assert abs(size / wanted - 1) < 0.04
    assert size % 16 == 0
    assert 30**20 % size == 0
