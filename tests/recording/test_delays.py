import numpy as np
import pytest

from cbss.recording.delays import find_delays
from cbss.recording.first_pass import first_pass
from cbss.recording.stream import ArrayStream
from tests.support import RATE, talkers


def delays_in(signal):
    prepared = first_pass(ArrayStream(signal.T, RATE), None, repair=False)
    shifts = find_delays(prepared, signal.astype("f"), [0, 1])
    return [(shift.channel, shift.place, -shift.count / RATE) for shift in shifts]


@pytest.mark.parametrize(("channel", "seconds"), [(0, 0.04), (1, 0.5)])
def test_a_late_channel_is_brought_forward(channel, seconds):
    signal = talkers(seconds=12)[0].T.copy()
    assert delays_in(signal) == []
    signal[channel] = np.roll(signal[channel], round(seconds * RATE))
    assert delays_in(signal) == [pytest.approx((channel, 0, seconds), abs=1e-3)]


def test_two_clicks_are_no_shared_sound():
    signal = np.zeros((2, 12 * RATE))
    signal[0, 5 * RATE + 100], signal[1, 5 * RATE + 3000] = 1, 1
    assert delays_in(signal) == []


def test_channels_that_are_linked_through_a_late_one_stay_where_they_are():
    one, other = talkers(seconds=12)[1].T
    signal = np.array([np.roll(one + other, 1000), one, np.roll(other, 3)])
    prepared = first_pass(ArrayStream(signal.T, RATE), None, repair=False)
    assert [shift.channel for shift in find_delays(prepared, signal.astype("f"), [0, 1, 2])] == [0]
