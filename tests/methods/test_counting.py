import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from cbss.methods.contrast import contrast
from cbss.methods.counting import count_sources
from cbss.synthesis import talker
from scripts.simulators.stray_sounds import tune
from tests.support import RATE

LENGTH = 8 * RATE


def voices(seed):
    rng = np.random.default_rng(seed)
    return np.array([talker(LENGTH, RATE, pitch, rng) for pitch in (110, 190, 150)], "f"), rng


@pytest.mark.parametrize("seed", range(3))
def test_voices_that_leak_into_each_other_are_all_counted(seed):
    own, _ = voices(seed)
    found = count_sources(own + 0.1 * own.sum(axis=0), RATE)
    assert (found.count, found.no_voices, found.filled) == (3, [], 3)


@pytest.mark.parametrize("seed", range(3))
def test_a_voice_whose_bands_lie_in_two_outputs_is_one_source(seed):
    (voice, *_), _ = voices(seed)
    spectrum = np.fft.rfft(voice)
    is_odd = np.arange(len(spectrum)) // 2400 % 2
    outputs = np.fft.irfft([spectrum * (0.2 + is_odd), spectrum * (1.2 - is_odd)])
    found = count_sources(outputs.astype("f"), RATE)
    assert (found.count, found.filled) == (1, 2)


@pytest.mark.parametrize("seed", range(3))
def test_a_tune_is_a_source_but_no_voice(seed):
    (voice, *_), rng = voices(seed)
    music = tune(LENGTH, RATE, rng)
    assert count_sources(np.float32([voice, music / music.std()]), RATE).no_voices == [1]


def test_rumble_changes_neither_the_count_nor_the_contrast():
    own, rng = voices(0)
    rumble = sosfilt(butter(8, 80, fs=RATE, output="sos"), rng.normal(size=LENGTH))
    rumbling = np.float32(own + 10 * rumble / rumble.std())
    assert count_sources(rumbling, RATE).count == 3
    assert contrast(rumbling, RATE) == pytest.approx(contrast(own, RATE), abs=0.02)
