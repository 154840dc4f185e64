import numpy as np
import pyloudnorm
import pytest
from scipy.signal import resample

from cbss.signal.limiter import limited, metered
from cbss.signal.loudness import integrated_loudness, k_weighting, weighted_powers
from cbss.synthesis import talker


def loudness(signal, rate, cuts=()):
    return integrated_loudness(weighted_powers(np.split(np.float32(signal), cuts, axis=1), rate))


def true_peak(signal):
    """Return dBTP by one long FFT."""
    padded = np.pad(signal.astype(float), ((0, 0), (500, 500)))
    return 20 * np.log10(np.abs(resample(padded, 16 * padded.shape[1], axis=1)).max())


def test_the_filter_has_the_standards_coefficients_at_48_khz():
    shelf = [1.53512485958697, -2.69169618940638, 1.19839281085285]
    poles = [[1, -1.69065929318241, 0.73248077421585], [1, -1.99004745483398, 0.99007225036621]]
    np.testing.assert_allclose(k_weighting(48000), np.c_[[shelf, [1, -2, 1]], poles], atol=1e-4)


def test_a_full_scale_tone_has_the_standards_loudness():
    tone = np.sin(2 * np.pi * 997 * np.arange(96000) / 48000)
    assert loudness([tone], 48000) == pytest.approx(-3.01, abs=0.01)
    assert loudness([tone, tone], 48000) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("rate", [16000, 22050, 44100, 48000])
@pytest.mark.parametrize("channels", [1, 2])
def test_the_meter_agrees_with_pyloudnorm_however_the_blocks_are_cut(rate, channels):
    rng = np.random.default_rng(rate)
    levels = np.repeat([0.1, 0, 0.01, 0.3, 1e-5, 0.05], 2 * rate)  # Both gates have work to do.
    signal = np.array([talker(12 * rate, rate, 150, rng) for _ in range(channels)]) * levels
    peer = pyloudnorm.Meter(rate, filter_class="DeMan").integrated_loudness(signal.T)
    assert loudness(signal, rate) == pytest.approx(peer, abs=0.1)
    assert loudness(signal, rate, [7, 5000]) == loudness(signal, rate)


def test_silence_has_no_loudness():
    assert loudness(np.zeros((1, 48000)), 48000) == -np.inf


def test_the_true_peak_lies_between_the_samples():
    tone = np.sin(np.pi / 2 * np.arange(100_000) + np.pi / 4) * np.hanning(100_000)
    peaks = []
    passed = np.hstack(list(metered([np.float32([tone])], 48000, peaks)))
    assert 20 * np.log10(np.abs(tone).max()) == pytest.approx(-3.01, abs=0.01)
    assert max(peaks) == pytest.approx(0, abs=0.05)
    np.testing.assert_array_equal(passed[0], np.float32(tone))


@pytest.mark.parametrize("seed", range(6))
def test_the_limiter_holds_the_ceiling_smoothly_and_leaves_the_rest_alone(seed):
    rng, rate = np.random.default_rng(seed), (16000, 44100, 48000)[seed % 3]
    time = np.arange(9 * rate + seed) / rate
    tones = np.sin(2 * np.pi * rng.uniform(100, 0.4 * rate, (2, 5, 1)) * time).sum(axis=1)
    bursts = sum(np.exp(-(((time - at) / 0.003) ** 2)) for at in (0.01, 3.99, rng.uniform(4, 6)))
    signal = np.float32(0.1 * tones * (1 + 15 * bursts))
    result = np.concatenate(list(limited(np.split(signal, [999], axis=1), rate, -1)), axis=1)
    assert true_peak(signal) > 10
    assert -1.5 < true_peak(result) < -0.85
    np.testing.assert_array_equal(result[:, 7 * rate :], signal[:, 7 * rate :])
    is_clear = np.abs(signal).min(axis=0) > 0.01
    left, right = result[:, is_clear] / signal[:, is_clear]
    np.testing.assert_allclose(left, right, rtol=1e-5)
    assert np.abs(np.diff(left) / np.diff(time[is_clear])).max() < 1000  # A second.
