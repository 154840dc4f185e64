"""Run the earlier stages on the low band of bright speech, at a lower rate.

The sound above that band gets the gain that the octave below it got. Up there, a head that moves
leaves a fixed filter nothing to cancel anyway.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from cbss.separation.stages.base import Context, SeparatorStage, Upstream
from cbss.signal import Array, Signal
from cbss.signal.decimation import REACH, lowered, raised
from cbss.signal.levels import frame_power
from cbss.signal.smoothing import moving_average, ramps
from cbss.signal.streams import Window, beside, with_context

LOW_BAND_RATE = 14000  # The lower rate is at least this.
_STEP = 128  # Samples at the lower rate for which one gain is found.
_CORE, _CONTEXT = 256 * _STEP, 4 * _STEP


@dataclass(frozen=True)
class LowBand(SeparatorStage):
    """Divides the rate by `factor` for the stages before it."""

    name = "low band"
    factor: int

    def stream(
        self, blocks: Iterable[Signal], context: Context, upstream: Upstream
    ) -> Iterator[Array]:
        """Yield the tracks at the full rate."""
        factor, (channels, length) = self.factor, context.shape
        size = _CORE if channels <= 4 else _CORE // 2  # Long blocks are quicker, but take memory.
        wide, used = list[Signal](), context.heard_at.ravel()
        microphones, rows = np.unique(used, return_inverse=True)

        def low_band() -> Iterator[Signal]:
            for window in with_context(blocks, size * factor, REACH * factor):
                wide.append(window.samples[microphones, window.core])
                first, count = window.core.start // factor, -(-wide[-1].shape[1] // factor)
                yield lowered(window.samples, factor)[:, first : first + count]

        def widened(piece: tuple[Window, Signal]) -> Array:
            window, raw = piece
            low, made = np.split(window.samples, 2)
            gains, first = _gains(low, made), window.core.start * factor
            core = slice(first, first + raw.shape[1])
            result = raised(made - ramps(gains, _STEP)[:, : low.shape[1]] * low, factor)[:, core]
            slopes = ramps(gains, _STEP * factor)[:, core]
            for track, ramp, row in zip(result, slopes, rows, strict=True):
                track += np.multiply(ramp, raw[row], out=ramp)
            return result.reshape(*context.heard_at.shape, -1)

        narrow = replace(context, shape=(channels, -(-length // factor)))
        pairs = beside(low_band(), upstream, narrow)
        both = (np.vstack([low[used], made.reshape(len(used), -1)]) for low, made in pairs)
        windows = with_context(both, size, _CONTEXT)
        return context.threads.map(widened, ((window, wide.pop(0)) for window in windows))


def _gains(low: Signal, made: Signal) -> Array:
    """Return the share of the top octave that was kept, at the edges of each step."""
    powers = []
    for signal in (made, low):
        treble = np.zeros((len(signal), (signal.shape[1] // _STEP + 2) * _STEP), np.float32)
        treble[:, _STEP // 2 + 2 :][:, : max(signal.shape[1] - 4, 0)] = np.diff(signal, 4)
        powers.append(moving_average(frame_power(treble, _STEP), 3, axis=1))
    return np.sqrt(np.minimum(powers[0] / (powers[1] + 1e-300), 1)).astype(np.float32)
