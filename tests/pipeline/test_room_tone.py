from functools import cache

import numpy as np
import pytest
from scipy.signal import resample_poly

import cbss
from cbss.signal.spans import covered
from cbss.synthesis import scene
from tests.support import RATE, noise, quickly, read_sources, write

pytestmark = pytest.mark.slow

TURNS = [(0, 0, 5), (1, 6, 11), (0, 12, 16), (1, 17, 20)]
HISS = np.array([3e-4, 6e-4])  # At each microphone.


@cache
def mixture(factor=1):
    images = scene(sources=2, microphones=2, seconds=22, rate=RATE, seed=0, turns=TURNS, close=True)
    samples = resample_poly(images.sum(axis=0).T, factor, 1)
    hiss = noise(*samples.shape).real
    return 0.03 * samples / samples.std() + HISS * hiss / hiss.std()


def below_floor(tracks, rate=RATE):
    """Return by how many dB each track is below its hiss, in the other's turn and in silence."""
    time = np.arange(len(tracks)) / rate
    spans = ([(7, 10)], [(13, 15)]), ([(21, 22)],) * 2
    levels = [
        [t[covered(np.array(s), time)].std() for t, s in zip(tracks.T, own, strict=True)]
        for own in spans
    ]
    return 20 * np.log10(HISS / levels)


@pytest.mark.parametrize(("factor", "decibels"), [(1, 6), (1, 15), (3, 6)])
def test_a_track_is_filled_so_far_below_its_noise_floor(factor, decibels):
    options = {"config": quickly("podcast"), "room_tone": decibels}
    tracks = cbss.separate(mixture(factor), factor * RATE, **options).sources
    under_the_other, in_silence = below_floor(tracks, factor * RATE)
    np.testing.assert_allclose(in_silence, decibels, atol=1)
    # The band above 8 kHz follows the gain below it, which dips while the other talker is loud.
    np.testing.assert_allclose(under_the_other, decibels, atol=1 if factor == 1 else 5)


def test_by_default_the_tone_is_far_fainter():
    assert below_floor(cbss.separate(mixture(), RATE, config=quickly("podcast")).sources).min() > 15


def test_the_flag_is_kept_in_a_saved_filter(cli):
    path, flags = write("a.wav", mixture(), subtype="FLOAT"), ("--room-tone", 6, "--save-filter")
    assert cli("separate", path, "-c", "podcast", "-o", "out", *flags).code == 0
    assert cli("apply", "out/a/filter.npz", path, "-o", "again").code == 0
    np.testing.assert_allclose(below_floor(read_sources("again/a")), 6, atol=2)


def test_a_tone_above_the_floor_is_refused(quick):
    quick(write("a.wav"), "--room-tone", -6).refused("room_tone", "from 0 to 100", code=2)
