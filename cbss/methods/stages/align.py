"""Put the sources in the same order in every bin.

Two cues say which output of a bin is which source: when it is active, and where it comes from.
Both are arrays (bin, source, ·) whose inner products measure likeness.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cbss.errors import require_range
from cbss.methods.problem import Estimate, Problem, Step
from cbss.methods.stages.base import Stage
from cbss.signal import Array, Matrices, power
from cbss.signal.assignment import best_orders
from cbss.signal.matrices import hermitian, multiply
from cbss.signal.outer import output_powers
from cbss.signal.smoothing import moving_average

# Each bin is matched against the whole spectrum (None), then against narrower bands, in Hz.
_BANDS = (None, 2000.0, 640.0, 160.0)
_NARROWEST_FOR_DIRECTION = 640.0  # A narrower band would only confirm its own mistakes.
_MOST_MICROPHONES = 6  # For the direction cue, whose cost grows with the number of pairs.
_TINY = 1e-20


@dataclass(frozen=True)
class Align(Stage):
    """Permutation alignment. An iteration is one sweep; a band is left once nothing moves."""

    name = "align"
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
        activity = _activity(output_powers(demixing, whitened.products), mixing)
        phases = _phase_differences(mixing[:, :_MOST_MICROPHONES])
        ordered = (demixing, activity, phases)
        if self.merge:
            _reorder(merged_orders(activity), ordered)

        bins_per_hertz = start.basis.stft.size / problem.rate
        for band in _BANDS:
            width, wider = (
                None if band is None else int(max(band, least) * bins_per_hertz) | 1
                for least in (0, _NARROWEST_FOR_DIRECTION)
            )
            expected = _expected_phases(phases, wider) if self.direction else None
            for _ in range(-(-self.iterations // len(_BANDS))):
                centroids = _unit(_band_mean(activity, width))
                scores = centroids @ activity.swapaxes(1, 2)
                if expected is not None:
                    scores += self.direction * multiply(expected, hermitian(phases)).real
                moved = _reorder(best_orders(scores), ordered)
                yield Estimate(start.basis, demixing.copy(order="K")), moved / len(scores)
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


def _activity(powers: Array, mixing: Matrices) -> Array:
    """Return each source's share of the power at the microphones, standardised over time."""
    gains = power(mixing).sum(axis=1)
    powers *= (gains / (gains.max(axis=1, keepdims=True) + _TINY)).astype(np.float32)[..., None]
    powers /= powers.sum(axis=1, keepdims=True) + _TINY
    powers -= powers.mean(axis=2, keepdims=True)
    return _unit(powers)


def _phase_differences(mixing: Matrices) -> Array:
    """Return each source's phase difference in each pair of microphones, as a unit phasor."""
    first, second = np.triu_indices(mixing.shape[1], 1)
    cross = (mixing[:, first] * mixing[:, second].conj()).swapaxes(1, 2)
    return np.sign(cross).astype(np.complex64, order="C")


def _expected_phases(phases: Array, width: int | None) -> Array:
    """Return the phasors of each source's most telling delay, scaled by how well they fit.

    Where a band does not follow one delay, as in strong reverberation, the cue fades by itself.
    """
    bins, _, pairs = phases.shape
    size = 4 * (bins - 1)  # Delays to half a sample.
    shared = phases.mean(axis=1, keepdims=True)
    curves = np.concatenate([shared, phases - shared], axis=1).transpose(1, 2, 0)
    curves = np.fft.irfft(curves, size, norm="ortho")
    # The shared curve peaks at every source's delay, whatever the present order. A source's own
    # curve then only has to pick among those peaks.
    delays = (np.maximum(curves[:1], 0) * curves[1:]).argmax(axis=-1)
    angles = (np.arange(bins)[:, None, None] * delays % size * (-2 * np.pi / size)).astype("f")
    ideal = np.cos(angles) + 1j * np.sin(angles)
    return ideal * _band_mean(phases * ideal.conj(), width) / pairs


def _band_mean(values: Array, width: int | None) -> Array:
    return values.mean(axis=0, keepdims=True) if width is None else moving_average(values, width)


def _unit(values: Array) -> Array:
    values *= 1 / np.sqrt(np.vecdot(values, values) + _TINY)[..., None]
    return values
