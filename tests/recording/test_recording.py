from dataclasses import replace

import numpy as np
import pytest

from cbss.recording.findings import Finding
from cbss.recording.shifts import Shift
from tests.support import RATE, noise, recording_of


@pytest.mark.parametrize("seed", range(5))
def test_restoring_the_blocks_gives_the_file_again(seed):
    rng, samples = np.random.default_rng(seed), noise(3, 20 * RATE, seed=seed).real.astype("f")
    slip = Finding(rng.choice(["lost samples", "extra samples"]), 2, 11, 11, rng.integers(1, 99))
    samples[:, 3 * RATE : 4 * RATE] = 0
    delay = Shift(1, 6 * RATE, -int(rng.integers(400, 8000)))
    recording = replace(recording_of(samples, is_close=True), faults=(slip,), delays=(delay,))
    blocks = np.concatenate(list(recording.blocks()), axis=1)
    assert blocks.shape[1] == 19 * RATE
    assert blocks[1, 7 * RATE] == samples[1, 8 * RATE - delay.count]
    restored = np.concatenate(list(recording.restore(recording.blocks(), np.arange(3))), axis=1)
    np.testing.assert_array_equal(restored[:, :-99], samples[:, :-99])


def test_times_and_positions_undo_each_other_across_a_gap():
    samples = noise(2, 5 * RATE).real
    samples[:, RATE : 2 * RATE] = 0
    recording, times = recording_of(samples), [0.5, 2.0, 4.25]
    positions = np.array([recording.position_at(time) for time in times])
    assert positions.tolist() == [8000, 16000, 52000]
    assert recording.time_at(positions).tolist() == times
