"""Match rows to columns."""

from itertools import permutations

import numpy as np

from cbss.signal import Array

_MOST_TRIED = 5  # Up to 120 orders, all matrices at once beat a solver call for each.


def best_orders(scores: Array) -> Array:
    """Return, for each square matrix in a stack, the column of each row in its best matching."""
    size, orders = scores.shape[1], scores.argmax(axis=2)
    contested = np.flatnonzero((1 << orders).sum(axis=1) != (1 << size) - 1)
    if size <= _MOST_TRIED:
        every = np.array(list(permutations(range(size))))
        rows = zip(scores[contested].swapaxes(0, 1), every.T, strict=True)
        totals = sum(row[:, own] for row, own in rows)
        orders[contested] = every[np.argmax(totals, axis=1)]
        return orders

    from scipy.optimize import linear_sum_assignment  # Slow to import, and seldom needed.

    for index in contested:
        orders[index] = linear_sum_assignment(scores[index], maximize=True)[1]
    return orders
