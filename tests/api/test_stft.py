import numpy as np
import pytest
from scipy.signal import ShortTimeFFT, get_window

import cbss
from tests.methods import literal
from tests.support import noise

STFT = cbss.Stft(16, 4)


def random_stft(rng):
    size = int(rng.integers(4, 70))
    window = size if rng.random() < 0.5 else rng.normal(size=size)
    return cbss.Stft(window, int(rng.integers(1, size)))


def test_the_transform_agrees_with_the_literal_matrix():
    samples = noise(45, 3).real
    expected = np.einsum("ftl,lm->mtf", literal.stft_matrix(16, 4, 45)[:9], samples)
    np.testing.assert_allclose(STFT.stft(samples), expected, atol=1e-5)


def test_an_array_window_is_made_tight_and_agrees_with_scipy():
    given, samples = 1e-20 * get_window(("kaiser", 6), 32), noise(200).real
    stft = cbss.Stft(given, 16)
    np.testing.assert_allclose(stft.window, given / np.hypot(given, np.roll(given, 16)), rtol=1e-6)
    peer = ShortTimeFFT(stft.window.astype(float), 16, 1, phase_shift=None).stft(samples)
    np.testing.assert_allclose(stft.stft(samples), peer.T / np.sqrt(32), atol=1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_the_inverse_is_exact_and_the_projection_keeps_a_true_spectrogram(seed):
    rng = np.random.default_rng(seed)
    stft, length = random_stft(rng), int(rng.integers(3, 300))
    samples = rng.normal(size=(length, 3) if seed % 2 else length)
    spectrogram = stft.stft(samples)
    np.testing.assert_allclose(stft.istft(spectrogram, length), samples, atol=1e-5)
    np.testing.assert_allclose(stft.project(spectrogram), spectrogram, atol=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_the_inverse_is_the_adjoint_in_the_manuals_inner_product(seed):
    stft, samples = random_stft(np.random.default_rng(seed)), noise(200, 2, seed=seed).real
    spectrogram, size = stft.stft(samples), len(stft.window)
    other = noise(*spectrogram.shape)
    weights = np.where(np.isin(np.arange(other.shape[-1]), [0, size / 2]), 1, 2)
    wanted = np.vdot(samples, stft.istft(other, 200))
    assert np.vdot(spectrogram, weights * other).real == pytest.approx(wanted, abs=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_a_second_projection_changes_nothing_and_the_input_is_untouched(seed):
    stft = random_stft(np.random.default_rng(seed))
    values = noise(*stft.stft(np.zeros((200, 2))).shape).astype(np.complex64)
    before, once = values.copy(), stft.project(values)
    np.testing.assert_allclose(stft.project(once), once, atol=1e-5)
    np.testing.assert_array_equal(values, before)
    assert np.linalg.norm(once) < np.linalg.norm(values)


@pytest.mark.parametrize(
    ("window", "hop", "words"),
    [
        (16, 16, "gaps"),
        (np.r_[np.ones(4), np.zeros(12)], 8, "gaps"),
        (np.zeros(16), 4, "gaps"),
        (16, 17, "hop must be from 1 to 16"),
        (16, 0, "hop must be from 1 to 16"),
        (16, 4.5, "hop must be a whole number"),
        ("hann", 4, "size must be a whole number"),
        (-16, 4, "size must be from 2"),
        (np.ones((4, 4)), 2, r"shaped \(sample\)"),
        (np.full(16, np.nan), 4, "NaN"),
        (np.ones(16, complex), 4, "real numbers"),
    ],
)
def test_a_wrong_window_or_hop_is_explained(window, hop, words):
    with pytest.raises(cbss.ConfigError, match=words):
        cbss.Stft(window, hop)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: STFT.stft(np.zeros((2, 500))), "transpose"),
        (lambda: STFT.stft(np.zeros((5, 2, 2))), "sample, channel"),
        (lambda: STFT.stft(np.zeros((0, 2))), "sample, channel"),
        (lambda: STFT.stft([[1, 2], [3]]), "differ in length"),
        (lambda: STFT.stft(np.full((50, 2), np.inf)), "finite"),
        (lambda: STFT.stft(noise(50, 2)), "real numbers"),
        (lambda: STFT.project(noise(2, 9, 20)), "9 bins"),
        (lambda: STFT.project(noise(2, 3, 9)), "4 frames"),
        (lambda: STFT.istft(noise(2, 20, 9) * np.nan, 10), "NaN"),
        (lambda: STFT.istft(noise(2, 20, 9), 69), "from 1 to 68"),
    ],
)
def test_a_wrong_array_is_explained(call, words):
    with pytest.raises(cbss.CbssError, match=words):
        call()
