"""True peaks, which lie between the samples, and a look-ahead limiter that holds them down."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cbss.signal import Array, Signal
from cbss.signal.decimation import raised
from cbss.signal.smoothing import moving_average, ramps
from cbss.signal.streams import with_context

_FINE_RATE = 192_000  # BS.1770 looks for peaks at this rate or above.
_GROUP = 32  # Samples that share one peak and one gain.
_ATTACK_SECONDS = 0.005
_RELEASE_DB_PER_SECOND = 200  # Within one period of a deep voice, the gain moves by about 1 dB.


def true_peaks(signal: Signal, rate: int) -> Array:
    """Return the highest magnitude in each group of samples, over all channels."""
    factor = -(-_FINE_RATE // rate)
    fine = raised(np.pad(signal, ((0, 0), (0, -signal.shape[1] % _GROUP))), factor)
    return np.abs(fine, out=fine).reshape(len(fine), -1, _GROUP * factor).max(axis=(0, 2))


def metered(blocks: Iterable[Signal], rate: int, peaks_db: list[float]) -> Iterator[Signal]:
    """Pass the samples through, and add each second's true peak in dBTP to `peaks_db`."""
    for window in with_context(blocks, _groups_in(1, rate) * _GROUP, _GROUP):
        groups = slice(window.core.start // _GROUP, -(-window.core.stop // _GROUP))
        peaks_db.append(
            20 * np.log10(float(true_peaks(window.samples, rate)[groups].max()) + 1e-30)
        )
        yield window.samples[:, window.core]


def limited(blocks: Iterable[Signal], rate: int, ceiling_db: float) -> Iterator[Signal]:
    """Yield the signal, turned down just before each true peak that would pass the ceiling."""
    # The context lets the gain recover from 40 dB down, so the windows join without a step.
    context = _groups_in(40 / _RELEASE_DB_PER_SECOND, rate) * _GROUP
    for window in with_context(blocks, 20 * context, context):
        excess = 20 * np.log10(true_peaks(window.samples, rate) + 1e-30) - ceiling_db
        edges = (10 ** (-_reduction(excess.clip(0), rate) / 20)).astype(np.float32)
        yield window.samples[:, window.core] * ramps(edges[None], _GROUP)[:, window.core]


def soft_clipped(signal: Signal, ceiling_db: float) -> Signal:
    """Round off the peaks. That distorts, but it costs less loudness than a limiter does."""
    ceiling = np.float32(10 ** (ceiling_db / 20))
    return ceiling * np.tanh(signal / ceiling)


def _reduction(excess: Array, rate: int) -> Array:
    """Return smooth dB at the edges of the groups, which are at least each group's `excess`."""
    ramp = np.arange(len(excess)) * (_RELEASE_DB_PER_SECOND * _GROUP / rate)
    released = np.maximum.accumulate(excess + ramp) - ramp
    # A mean over maxima that reach at least as far can only stay above what they cover.
    reach = _groups_in(_ATTACK_SECONDS / 2, rate)
    padded = np.pad(released, 2 * reach + 1, "edge")
    held = sliding_window_view(padded, 2 * reach + 2).max(axis=1)
    return moving_average(held, 2 * reach + 1)[reach:-reach]


def _groups_in(seconds: float, rate: int) -> int:
    return max(round(seconds * rate / _GROUP), 1)
