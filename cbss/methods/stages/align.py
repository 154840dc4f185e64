"""Solve the permutation problem: put the sources in the same order in every bin."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cbss.errors import require_range
from cbss.methods.cues import activity_of, expected_phases, phase_differences, standardised
from cbss.methods.problem import Estimate, Problem, Step
from cbss.methods.stages.base import Stage
from cbss.signal import Array, Matrices
from cbss.signal.assignment import best_orders
from cbss.signal.matrices import hermitian, multiply
from cbss.signal.outer import output_powers
from cbss.signal.smoothing import moving_average

# Each bin is matched against the whole spectrum (None), then against narrower bands, in Hz.
_BANDS = (None, 2000.0, 640.0, 160.0)
_NARROWEST_FOR_DIRECTION = 640.0  # A narrower band would only confirm its own mistakes.
_BLOCKS_PER_BAND = 9


@dataclass(frozen=True)
class Align(Stage):
    """Permutation alignment. An iteration is one sweep; a band is left once nothing moves."""

    name = "align"
    only_reorders = True
    iterations: int = 24
    merge: bool = False
    direction: float = 0.8

    def __post_init__(self) -> None:
        super().__post_init__()
        require_range("direction", self.direction, 0, 100)

    def run(self, problem: Problem, start: Estimate | None) -> Iterator[Step]:
        """Reorder the rows of each bin, yielding the share of bins that each sweep moves."""
        whitened, start = problem.begin(start, kind=None)
        demixing, mixing = start.demixing.copy(order="K"), start.mixing()
        activity = activity_of(output_powers(demixing, whitened.products), mixing)
        hertz = problem.rate / start.basis.stft.size
        for moved in self.sweeps(activity, mixing, hertz, demixing):
            yield Estimate(start.basis, demixing.copy(order="K")), moved

    def sweeps(
        self, activity: Array, mixing: Matrices, hertz: float, rows: Array
    ) -> Iterator[float]:
        """Reorder `rows` (bin, source, ·) and `activity` in place, sweep by sweep."""
        phases = phase_differences(mixing)
        ordered = (rows, activity, phases)
        if self.merge:
            _reorder(merged_orders(activity), ordered)
        for band in _BANDS:
            width, wider = (
                None if band is None else int(max(band, least) / hertz) | 1
                for least in (0, _NARROWEST_FOR_DIRECTION)
            )
            expected = expected_phases(phases, wider) if self.direction else None
            for _ in range(-(-self.iterations // len(_BANDS))):
                scores = _likeness_to_band(activity, width)
                if expected is not None:
                    scores += self.direction * multiply(expected, hermitian(phases)).real
                moved = _reorder(best_orders(scores), ordered)
                yield moved / len(scores)
                if not moved:
                    break


def merged_orders(activity: Array) -> Array:
    """Return orders (bin, source) that join neighbouring blocks of 1, 2, 4, … bins."""
    bins, sources, _ = activity.shape
    orders = np.tile(np.arange(sources), (bins, 1))
    blocks, block_of_bin = activity, np.arange(bins)
    while len(blocks) > 1:
        if len(blocks) % 2:
            blocks = np.concatenate([blocks, np.zeros_like(blocks[:1])])
        lower, upper = blocks[::2], blocks[1::2]
        joins = best_orders(lower @ upper.swapaxes(1, 2))
        blocks = lower + upper[np.arange(len(upper))[:, None], joins]
        block_of_bin, is_upper = block_of_bin // 2, block_of_bin % 2 == 1
        orders[is_upper] = np.take_along_axis(orders[is_upper], joins[block_of_bin[is_upper]], 1)
    return orders


def _reorder(orders: Array, arrays: tuple[Array, ...]) -> int:
    """Permute the sources of each array in place, and count the bins that change."""
    moved = np.flatnonzero((orders != np.arange(orders.shape[1])).any(axis=1))
    for array in arrays:
        array[moved] = array[moved[:, None], orders[moved]]
    return len(moved)


def _likeness_to_band(activity: Array, width: int | None) -> Array:
    """Return how like each source of its band each output of a bin is, (bin, source, output).

    Neighbouring bins have nearly the same band, so blocks of them share one.
    """
    bins, sources, frames = activity.shape
    size = bins if width is None else min(max(width // _BLOCKS_PER_BAND, 1), bins)
    whole = bins - bins % size
    blocks = activity[:whole].reshape(-1, size, sources, frames)
    bands = moving_average(blocks.sum(axis=1), (width or 0) // size | 1)
    centroids = standardised(bands).swapaxes(1, 2)
    scores = (blocks.reshape(len(blocks), -1, frames) @ centroids).reshape(whole, sources, sources)
    return np.concatenate([scores, activity[whole:] @ centroids[-1]]).swapaxes(1, 2)
