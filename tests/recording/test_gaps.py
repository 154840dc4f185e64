import numpy as np
import pytest

from cbss.recording.gaps import GapFinder
from cbss.signal.streams import rechunk


@pytest.mark.parametrize("seed", range(30))
def test_cutting_and_restoring_gaps_gives_the_signal_back(seed):
    rng = np.random.default_rng(seed)
    lengths = rng.integers(1, 25, rng.integers(1, 12))
    is_zero = (np.arange(len(lengths)) + seed) % 2 == 0
    signal = (rng.uniform(1, 2, (2, lengths.sum())) * ~np.repeat(is_zero, lengths)).astype("f")
    finder = GapFinder(rate=100)  # Ten zeros make a gap.
    for block in rechunk([signal], rng.integers(1, 40)):
        finder.add(block)
    gaps = finder.finish()
    is_gap = is_zero & (lengths >= 10)
    size = rng.integers(1, 40)
    blocks = enumerate(rechunk([signal], size))
    kept = np.concatenate([gaps.cut(block, n * size) for n, block in blocks], axis=1)
    assert gaps.total == lengths[is_gap].sum()
    np.testing.assert_array_equal(kept, signal[:, ~np.repeat(is_gap, lengths)])
    restored = gaps.restore(rechunk([kept], rng.integers(1, 40)), 2)
    np.testing.assert_array_equal(np.concatenate(list(restored), axis=1), signal)
