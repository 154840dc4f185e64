import numpy as np
import pytest

from cbss.recording.mixes import find_mixes, unexplained
from tests.support import noise


@pytest.mark.parametrize("seed", range(5))
def test_what_is_unexplained_is_the_residual_of_least_squares(seed):
    rows = noise(4, 50, seed=seed).real
    expected = np.linalg.lstsq(rows[[0, 2]].T, rows[[1, 3]].T)[1]
    np.testing.assert_allclose(unexplained((rows @ rows.T)[None], [1, 3], [0, 2])[:, 0], expected)


@pytest.mark.parametrize("moments", [1, 20], ids=["fixed faders", "moving faders"])
@pytest.mark.parametrize("seed", range(5))
def test_the_mixes_are_found_wherever_they_stand_and_their_parts_stay(seed, moments):
    rng, parts = np.random.default_rng(seed), noise(moments, 4, 200, seed=seed).real
    order = rng.permutation(6)
    rows = np.hstack([parts, rng.uniform(0.2, 1, (moments, 2, 4)) @ parts])[:, order]
    found = find_mixes(np.array([np.corrcoef(own) for own in rows]), 1e-6)
    assert found == np.flatnonzero(order >= 4).tolist()


def test_a_microphone_is_no_mix_of_another_one_and_their_difference():
    left, right = noise(2, 2000).real
    assert find_mixes(np.corrcoef([left, right, left - right])[None], 1e-6) == []
