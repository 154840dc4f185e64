import numpy as np
import pytest

from cbss.recording.shifts import Shift, shifted, undone


@pytest.mark.parametrize("seed", range(20))
def test_shifts_are_plain_cuts_and_undoing_them_gives_every_sample_back(seed):
    rng = np.random.default_rng(seed)
    signal = rng.normal(size=(2, 3000)).astype("f")
    places = [0, *rng.choice(np.arange(200, 2800, 200), 3, replace=False).tolist()]
    shifts = [Shift(1, place, int(rng.integers(-20, 20)) if place else -60) for place in places]

    def through(samples, shifts):
        blocks = np.split(samples, np.unique(rng.integers(1, 3000, 9)), axis=1)
        return np.concatenate(list(shifted(blocks, shifts, 100)), axis=1)

    row = signal[1].tolist()
    for shift in sorted(shifts, key=lambda shift: -shift.place):
        row[shift.place : shift.place + max(-shift.count, 0)] = [0] * shift.count
    moved = through(signal, shifts)
    np.testing.assert_array_equal(moved, [signal[0], np.pad(row, (0, 3000))[:3000]])
    back = undone(shifts, np.array_split(signal, 70, axis=1))
    np.testing.assert_array_equal(through(moved, back), signal)
