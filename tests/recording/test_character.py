import numpy as np

from cbss.recording.character import Character
from tests.support import RATE, noise


def test_a_pair_half_in_phase_is_a_head_but_among_more_microphones_it_is_chance():
    common, *own = noise(4, 20 * RATE).real.astype(np.float32)
    signal = np.array([common + 1.05 * own[0], common + 1.05 * own[1], own[2]])
    assert 0.55 < Character(signal, RATE).in_phase(100, 300)[0, 1] < 0.68
    assert Character(signal, RATE).is_close()
    assert not Character(signal[:2], RATE).is_close()
    assert not Character(signal[[0, 0, 2]], RATE).is_close()
