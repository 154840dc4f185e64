import numpy as np
import pytest

from cbss.recording.character import Character
from scripts.simulators.conversations import Plan
from tests.support import RATE, alive, noise, talkers


def test_a_pair_half_in_phase_is_a_head_but_among_more_microphones_it_is_chance():
    common, *own = noise(4, 20 * RATE).real.astype(np.float32)
    signal = np.array([common + 1.05 * own[0], common + 1.05 * own[1], own[2]])
    assert 0.55 < Character(signal, RATE).in_phase(100, 300)[0, 1] < 0.68
    assert Character(signal, RATE).is_close()
    assert not Character(signal[:2], RATE).is_close()
    assert not Character(signal[[0, 0, 2]], RATE).is_close()


@pytest.mark.parametrize(("seconds", "hiss"), [(3, 0), (20, 1)], ids=["short", "hiss"])
def test_shared_sound_is_judged_where_there_is_signal(seconds, hiss):
    table = alive(Plan(2, seconds=24)).mixture[:, : seconds * RATE]
    remote = talkers(seconds=20, seed=7)[1].T[:1, : seconds * RATE]
    signal = np.vstack([table, remote])
    signal /= signal.std(axis=1, keepdims=True)
    hum = np.sin(2 * np.pi * 300 * np.arange(signal.shape[1]) / RATE)
    signal += hiss * noise(*signal.shape).real + 0.3 * hum
    shares = Character(signal.astype("f"), RATE).shares_sound()
    assert shares[np.triu_indices(3, 1)].tolist() == [True, False, False]
