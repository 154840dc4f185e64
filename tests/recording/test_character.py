import numpy as np

from cbss.recording.character import in_phase, is_close
from tests.support import RATE, noise


def test_a_pair_half_in_phase_is_a_head_but_among_more_microphones_it_is_chance():
    common, *own = noise(4, 20 * RATE).real.astype(np.float32)
    signal = np.array([common + 1.05 * own[0], common + 1.05 * own[1], own[2]])
    assert 0.55 < in_phase(signal, RATE, 100, 300)[0, 1] < 0.68
    assert is_close(signal, RATE)
    assert not is_close(signal[:2], RATE)
    assert not is_close(signal[[0, 0, 2]], RATE)
