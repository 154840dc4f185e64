"""A desk's file has more channels than cbss writes sources, but most are unused."""

import numpy as np
import pytest

import cbss
from tests.support import RATE, gain, meeting, noise, quickly, with_hiss

IMAGES = meeting(2, 2, 6, close=True)
DESK = np.zeros((6 * RATE, 18))
DESK[:, [2, 16]] = with_hiss(IMAGES)


@pytest.mark.parametrize(
    ("preset", "sources", "count"),
    [("linear", None, 2), ("podcast", None, 18), ("podcast", 2, 2), ("auto", None, 18)],
)
def test_only_the_channels_in_use_count(preset, sources, count):
    tracks = cbss.separate(DESK, RATE, config=quickly(preset), sources=sources).sources
    live = tracks[:, tracks.any(axis=0)]
    assert (tracks.shape[1], live.shape[1]) == (count, 2)
    if count == 2 and preset == "podcast":
        assert gain(live, IMAGES[[0, 1], [0, 1]].T, DESK[:, [2, 16]]) > 5


@pytest.mark.parametrize(("preset", "advice"), [("linear", "--sources"), ("podcast", "--channels")])
def test_too_many_live_channels_get_advice_that_their_preset_takes(preset, advice):
    sound = noise(2 * RATE, 18).real * (np.arange(2 * RATE) % 4000 < 2000)[:, None] + 1e-3
    with pytest.raises(cbss.InputError, match=f"18 usable channels.*{advice}"):
        cbss.separate(sound, RATE, config=preset)


def test_a_count_that_close_microphones_cannot_give_names_the_usable_ones():
    with pytest.raises(cbss.InputError, match="has 2 usable channels"):
        cbss.separate(DESK, RATE, config="podcast", sources=3)
