import numpy as np
import pytest

import cbss
from cbss.methods.contrast import contrast
from tests.support import RATE, noise, talkers

pytestmark = pytest.mark.slow

MIX, TRUTH = talkers(seconds=6)


def warns(samples, **options):
    return "probably failed" in " ".join(cbss.separate(samples, RATE, **options).warnings)


def test_contrast_falls_as_the_sources_leak_into_each_other():
    leaky = (TRUTH + leak * TRUTH[:, ::-1] for leak in (0, 0.03, 0.1, 0.3, 1))
    scores = [contrast(sources.T.astype(np.float32), RATE) for sources in leaky]
    assert np.all(np.diff(scores) < 0)
    assert scores[-1] == pytest.approx(0, abs=1e-5)


def test_steady_noises_have_the_contrast_of_rayleigh_magnitudes():
    hisses = noise(2, 10 * RATE).real.astype(np.float32)
    assert contrast(hisses, RATE) == pytest.approx(1 - np.pi / 4, abs=0.01)


def test_a_good_run_gets_no_warning():
    assert not warns(MIX)


def test_one_talker_alone_is_told_so_in_a_room_and_out_of_one():
    dry = np.stack([TRUTH[:, 0], np.roll(TRUTH[:, 0], 3)], axis=1)
    for alone in (talkers(1, 2, seconds=6)[0], dry + 1e-3 * noise(*dry.shape).real):
        assert cbss.separate(alone, RATE).sources.shape[1] == 1
        warnings = " ".join(cbss.separate(alone, RATE, config="linear").warnings)
        assert "heard 1 source" in warnings or "probably failed" in warnings


def test_spare_microphones_are_no_failure_but_the_spare_tracks_are_told():
    (warning,) = cbss.separate(talkers(2, 4, seconds=6)[0], RATE, config="fast").warnings
    assert "2 sources, and there are 4 tracks" in warning


def test_plain_ica_gets_the_warning():
    assert warns(MIX, config="paper-ica", consistent=False, iterations=200)
