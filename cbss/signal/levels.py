"""The level of a signal over time."""

import numpy as np

from cbss.signal import Array, Signal
from cbss.signal.spans import STEP


def frame_power(signal: Signal, rate: int) -> Array:
    """Return the mean power in each frame of `STEP` seconds, (channel, frame)."""
    size = STEP * rate
    starts = (np.arange(size / 2, signal.shape[1], size) - size / 2).astype(int)
    return np.array([np.add.reduceat(row * row, starts) for row in signal], float) / size
