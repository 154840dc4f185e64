import numpy as np
import pytest

from cbss.recording.character import Character
from scripts.simulators.conversations import Plan
from tests.support import RATE, alive, noise, talkers, with_hiss


@pytest.mark.parametrize(
    ("plan", "talkers_", "gains", "are_own"),
    [
        (Plan(2, seconds=24), 2, [1, 1], True),
        (Plan(2, seconds=24), 2, [8, 0.5], True),
        (Plan(3, seconds=24), 3, [1, 1, 1], True),
        (Plan(2, 2, seconds=30), 2, [1, 1], False),
        (Plan(2, 2, seconds=30), 2, [8, 0.5], False),
        (Plan(3, 2, seconds=30), 3, [1, 1], False),
        (Plan(2, 2, seconds=30), 1, [1, 1], False),
    ],
    ids=["table", "unequal gains", "three", "array", "only a gain", "three at two", "lone"],
)
def test_talkers_own_microphones_if_the_balance_swings(plan, talkers_, gains, are_own):
    signal = with_hiss(alive(plan).images[:talkers_]) * gains
    assert Character(signal.T.astype("f"), RATE).is_close() == are_own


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
