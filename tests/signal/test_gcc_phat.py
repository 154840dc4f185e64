import numpy as np
import pytest

from cbss.signal.gcc_phat import gcc, phat, reverberant_part
from tests.support import noise


def cross_of(later, earlier):
    return phat(np.fft.rfft(later) * np.fft.rfft(earlier).conj())


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("delay", [-200, 0, 37])
def test_the_peak_is_at_the_delay_however_coloured_the_sound(delay, signed):
    sound = np.cumsum(noise(4096).real)
    cross = cross_of(np.roll(sound, delay), sound)
    lags, heights = gcc(cross, 1 / 4096, (-500, 500), 4096, signed=signed)
    assert lags[heights.argmax()] == delay


@pytest.mark.parametrize(("signed", "mean_square"), [(True, 1), (False, 2)])
def test_unrelated_sounds_have_heights_of_one_standard_deviation(signed, mean_square):
    heights = gcc(cross_of(*noise(2, 65536).real), 1, (-0.4, 0.4), 65536, signed=signed)[1]
    assert np.mean(heights**2) == pytest.approx(mean_square, rel=0.03)


def test_the_reverberant_part_tells_apart_two_places_with_one_direct_path():
    rooms = 0.03 * noise(2, 1024).real
    rooms[:, 5] = 3

    def likeness(pair):
        return abs(np.vdot(*pair)) / np.linalg.norm(pair, axis=1).prod()

    assert likeness(np.fft.rfft(rooms)) > 0.8
    assert likeness(reverberant_part(np.fft.rfft(rooms), 3)) < 0.3
