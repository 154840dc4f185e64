"""Separate bright speech at a lower rate, and let the sound above follow the octave below.

Up there a head that moves leaves no fixed filter anything to cancel.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from cbss.signal import Array, Signal
from cbss.signal.decimation import REACH, lowered, raised
from cbss.signal.smoothing import moving_average
from cbss.signal.streams import Window, beside, with_context
from cbss.signal.threads import Threads

NARROW_RATE = 14000  # At least.
_STEP = 128  # Samples at the lower rate for which one gain is found.
_CORE, _CONTEXT = 256 * _STEP, 4 * _STEP


def through_low_band(
    blocks: Iterable[Signal],
    factor: int,
    separate: Callable[[Iterator[Signal]], Iterable[Array]],
    heard_at: Array,
    threads: Threads,
) -> Iterator[Array]:
    """Yield (output, microphone, sample), as `separate` makes them of the low band.

    `heard_at` are the microphones of its outputs.
    """
    wide, used = list[Signal](), heard_at.ravel()
    microphones, rows = np.unique(used, return_inverse=True)

    def low_band() -> Iterator[Signal]:
        for window in with_context(blocks, _CORE * factor, REACH * factor):
            wide.append(window.samples[microphones, window.core])
            yield lowered(window.samples, factor)[:, window.core.start // factor :][
                :, : -(-wide[-1].shape[1] // factor)
            ]

    def widened(piece: tuple[Window, Signal]) -> Array:
        window, raw = piece
        low, made = np.split(window.samples, 2)
        steps = _gains(low, made)
        first, length = window.core.start, raw.shape[1]
        result = raised(made - _ramps(steps, _STEP)[:, : low.shape[1]] * low, factor)
        result = result[:, first * factor :][:, :length]
        result += _ramps(steps, _STEP * factor)[:, first * factor :][:, :length] * raw[rows]
        return result.reshape(*heard_at.shape, -1)

    pairs = beside(low_band(), separate)
    both = (np.vstack([low[used], made.reshape(len(used), -1)]) for low, made in pairs)
    windows = with_context(both, _CORE, _CONTEXT)
    return threads.map(widened, ((window, wide.pop(0)) for window in windows))


def _gains(low: Signal, made: Signal) -> Array:
    """Return the share of the top octave that was kept, at the edges of each step."""
    powers = []
    for signal in (made, low):
        treble = np.zeros((len(signal), (signal.shape[1] // _STEP + 2) * _STEP), np.float32)
        treble[:, _STEP // 2 + 2 :][:, : max(signal.shape[1] - 4, 0)] = np.diff(signal, 4)
        steps = treble.reshape(len(signal), -1, _STEP).astype(float)
        powers.append(moving_average(np.vecdot(steps, steps), 3, axis=1))
    return np.sqrt(np.minimum(powers[0] / (powers[1] + 1e-300), 1)).astype(np.float32)


def _ramps(edges: Array, size: int) -> Signal:
    ramps = np.diff(edges)[..., None] * np.linspace(0, 1, size, endpoint=False, dtype=np.float32)
    ramps += edges[:, :-1, None]
    return ramps.reshape(len(edges), -1)
