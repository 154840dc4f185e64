import numpy as np
import pytest

from cbss.recording.clocks.fitting import fit
from cbss.recording.clocks.pair import ANGLES, turn
from cbss.recording.clocks.tracking import LagTrack, Segment

STEP = 16384


def track_of(leans, errors, seed, jumps=()):
    """Return segments of a talker whose ten echoes each shift their own way as they lean."""
    rng = np.random.default_rng(seed)
    paths = rng.standard_normal((10, len(ANGLES), 2)) @ [1, 1j]
    ways = np.linspace(-1, 2, 10)
    segments = []
    for number, (lean, error) in enumerate(zip(leans, errors, strict=True)):
        heard = (paths * turn(-lean * ways - error)).sum(axis=0).astype(np.complex64)
        segments.append(Segment(number * STEP, 100.0, heard, heard, (0, 0)))
    return LagTrack(segments, list(jumps))


@pytest.mark.parametrize("seed", range(3))
def test_a_talker_who_leans_back_later_on_is_no_drift(seed):
    leans = np.r_[np.zeros(10), np.ones(12), np.zeros(2)]  # A line through these is 1.3 ppm.
    found = fit(track_of(leans, 2e-6 * STEP * np.arange(24), seed), np.array([0, 24 * STEP]), 0)
    assert 1e6 * found.drift == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("size", [-3, 0.4, 2])
def test_a_jump_that_the_tracker_took_for_another_size_is_mended(size):
    track = track_of(np.zeros(20), size * (np.arange(20) >= 8), 0, [7.5 * STEP])
    found = fit(track, np.array([0, 20 * STEP]), 0)
    assert found.sizes == pytest.approx([size], abs=0.02)
    assert abs(found.drift) < 1e-7
