import numpy as np
import pytest

from cbss.recording.character import Character
from cbss.synthesis import talker
from scripts.simulators.conversations import Plan
from tests.support import RATE, alive, noise, talkers


def dry(seed):
    return talker(6 * RATE, RATE, 120, np.random.default_rng(seed))


@pytest.mark.parametrize(
    ("levels", "is_together", "are_own"),
    [
        ([[2, -2], [-2, 2]], False, True),
        ([[12, -12], [8, -8]], False, True),
        ([[2, -2], [-2, 2]], True, False),
        ([[5, -5], [4.5, -4.5]], False, False),
        ([[2, -2], [0, 0], [-2, 2]], False, False),
        ([[2, -2]], False, False),
        ([[5, -5]], False, True),
    ],
    ids=[
        "table",
        "unequal gains",
        "array",
        "only a gain",
        "three at two",
        "lone",
        "lone and close",
    ],
)
def test_talkers_own_microphones_if_each_leads_at_one(levels, is_together, are_own):
    signal = talkers(seconds=6)[0].T if is_together else np.array([dry(0), dry(1)])
    assert Character(signal.astype("f"), RATE).have_own_microphones(np.array(levels)) == are_own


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
