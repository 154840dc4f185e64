"""Moving averages. SciPy has one, but importing it would double the start-up time."""

import numpy as np

from cbss.signal import Array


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
