import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from cbss.signal.assignment import best_orders
from cbss.signal.decimation import decimate
from cbss.signal.elimination import factorise, invert, solve
from cbss.signal.resampling import resample
from cbss.signal.spool import Spool
from cbss.signal.streams import crossfaded, rechunk, spans_in, with_context
from tests.support import noise


@pytest.mark.parametrize("size", [1, 2, 5])
def test_elimination_agrees_with_lapack(size):
    factors, vectors = noise(7, size, size + 2), noise(7, size, seed=1)
    matrices = factors @ factors.conj().swapaxes(1, 2)
    stacked = matrices.transpose(1, 2, 0).copy()
    expected = np.linalg.solve(matrices, vectors[..., None])[..., 0]
    np.testing.assert_allclose(solve(factorise(stacked.copy()), vectors.T).T, expected)
    np.testing.assert_allclose(invert(stacked), np.linalg.slogdet(matrices)[1])
    np.testing.assert_allclose(stacked.transpose(2, 0, 1), np.linalg.inv(matrices))


@pytest.mark.parametrize("size", range(1, 11))
def test_orders_are_those_of_scipys_solver(size):
    scores = noise(30, size, size).real
    expected = [linear_sum_assignment(matrix, maximize=True)[1] for matrix in scores]
    np.testing.assert_array_equal(best_orders(scores), expected)


def tone(places, cycles):
    return np.sin(2 * np.pi * cycles * places)[None].astype(np.float32)


@pytest.mark.parametrize("ratio", [1.0001, 3, 1 / 3, 160 / 441])
def test_resampling_keeps_a_tone_and_drops_what_would_alias(ratio):
    kept, old = min(ratio, 1), np.arange(40000)
    signal = tone(old, 0.2 * kept) + (ratio < 1) * tone(old, 0.6 * kept)
    places = np.arange(3000.3, 37000, 1 / ratio)
    blocks = resample(rechunk([signal], 777), 1, np.array_split(places, 7), ratio)
    np.testing.assert_allclose(np.hstack(list(blocks)), tone(places, 0.2 * kept), atol=1e-3)


def test_decimation_keeps_the_low_band_in_step():
    low = decimate(tone(np.arange(9000), 0.05) + tone(np.arange(9000), 0.3), 96, 32)
    np.testing.assert_allclose(
        low[:, 300:-300], tone(3 * np.arange(3000), 0.05)[:, 300:-300], atol=5e-3
    )


@pytest.mark.parametrize("seed", range(20))
def test_windows_are_slices_of_the_whole_and_nothing_is_read_early(seed):
    rng = np.random.default_rng(seed)
    signal, size = rng.random((2, rng.integers(1, 300)), np.float32), rng.integers(1, 60)
    context, read = rng.integers(0, size + 1), []

    def blocks():
        for block in np.split(signal, np.sort(rng.integers(0, 300, 12)), axis=1):
            read.append(block.shape[1])
            yield block

    starts = range(0, signal.shape[1], size)
    for start, window in zip(starts, with_context(blocks(), size, context), strict=True):
        first, last = max(start - context, 0), start + size + context
        assert window.start == first
        np.testing.assert_array_equal(window.samples, signal[:, first:last])
        np.testing.assert_array_equal(window.samples[:, window.core], signal[:, start:][:, :size])
        assert sum(read[:-1]) < last
        assert not context or not np.shares_memory(window.samples, signal)


def test_a_spool_makes_each_item_once_for_readers_at_any_place(tmp_path):
    made = []
    with (tmp_path / "spool").open("w+b") as file:
        spool = Spool((made.append(n) or np.full(n, n) for n in range(6)), file)
        early, late = iter(spool), iter(spool)
        assert [len(next(late)) for _ in range(3)] == made == [0, 1, 2]
        assert [len(next(early)), *map(len, late), *map(len, early)] == [0, 3, 4, 5, 1, 2, 3, 4, 5]
        assert [item.sum() for item in spool] == [n * n for n in made] == [0, 1, 4, 9, 16, 25]


def test_pieces_that_disagree_meet_without_a_step():
    pieces = [(np.full((1, 30), 1.0), 20), (np.full((1, 24), 3.0), 20), (np.zeros((1, 4)), 4)]
    (joined,) = np.hstack(list(crossfaded(pieces)))
    expected = np.interp(np.arange(44), [20, 30, 40, 44], [1, 3, 3, 0])
    np.testing.assert_allclose(joined, expected, atol=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_spans_of_a_stream_are_slices_of_the_whole(seed):
    rng, whole = np.random.default_rng(seed), np.arange(200.0).reshape(2, 100)
    blocks = np.split(whole, np.sort(rng.choice(99, 6, replace=False)) + 1, axis=1)
    spans = np.sort(rng.integers(1, 120, 8)).reshape(4, 2)
    for (first, last), part in zip(spans, spans_in(blocks, spans), strict=True):
        np.testing.assert_array_equal(part, whole[:, first:last])
