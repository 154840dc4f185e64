import numpy as np
import pytest

from cbss.signal.levels import frame_power, is_speech, noise_floor, tracked_noise_floor
from tests.support import noise


@pytest.mark.parametrize(("length", "step"), [(400, 100), (449, 100), (451, 100), (999, 35.28)])
def test_frame_power_agrees_with_a_slow_loop(length, step):
    signal, size = noise(2, length).real, round(step)
    starts = [min(round(n * step), length - size) for n in range(int(length / step + 0.5))]
    expected = [[np.mean(row[start : start + size] ** 2) for start in starts] for row in signal]
    np.testing.assert_allclose(frame_power(signal, step), expected)


def test_a_signal_of_under_half_a_frame_has_no_frames():
    assert frame_power(np.ones((2, 40)), 100).shape == (2, 0)


def test_the_noise_floor_ignores_speech_that_fills_most_of_the_time():
    levels = frame_power(noise(1, 100_000).real, 500) + 100 * (np.arange(200) % 10 > 2)
    assert noise_floor(levels).item() == pytest.approx(1, rel=0.1)
    np.testing.assert_array_equal(is_speech(levels[0], 0.01), np.arange(200) % 10 > 2)


def test_the_tracked_floor_follows_a_step_in_the_noise_and_ignores_digital_silence():
    powers = np.abs(noise(64, 2000)) ** 2 / 2 * np.where(np.arange(2000) < 1000, 1, 100)
    powers[:, 300:340] = 0
    floor = tracked_noise_floor(powers, 1e-14)[2:-2]
    assert 0.5 < np.median(floor[:, 200:450]) < 2
    assert 50 < np.median(floor[:, 1300:1800]) < 200
