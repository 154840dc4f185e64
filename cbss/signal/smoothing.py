"""Moving averages and ramps. Importing SciPy for the first would double the start-up time."""

import numpy as np

from cbss.signal import Array, Signal


def moving_average(values: Array, width: int, axis: int = 0) -> Array:
    """Average an odd number of neighbours along an axis, with zeros beyond the ends.

    Sums of 1, 2, 4, … neighbours are built by doubling. Unlike a running sum, that loses no
    small value that follows a large one.
    """
    values = np.moveaxis(values, axis, 0)
    length = len(values)
    sums = np.zeros_like(values, shape=(length + width - 1, *values.shape[1:]))
    sums[width // 2 : width // 2 + length] = values
    total, taken, span = sums[:length].copy(order="K"), 1, 1
    while 2 * span <= width:
        sums = sums[:-span] + sums[span:]
        span *= 2
        if width & span:
            total += sums[taken : taken + length]
            taken += span
    total *= 1 / width
    return np.moveaxis(total, 0, axis)


def ramps(edges: Array, size: int) -> Signal:
    """Return straight lines of `size` samples from each edge to the next."""
    rise = np.linspace(0, 1, size, endpoint=False, dtype=np.float32)
    ends = np.stack([edges[:, :-1], edges[:, 1:]], axis=-1)
    return (ends @ np.stack([1 - rise, rise])).reshape(len(edges), -1)
