"""Match rows to columns."""

from itertools import permutations

import numpy as np

from cbss.signal import Array

_MOST_TO_ENUMERATE = 4  # Up to 24 orders, trying all at once beats a solver call per matrix.


def best_orders(scores: Array) -> Array:
    """Return, for each square matrix in a stack, the column of each row in its best matching."""
    rows = np.arange(scores.shape[1])
    if len(rows) <= _MOST_TO_ENUMERATE:
        orders = np.array(list(permutations(rows)))
        return orders[scores[:, rows, orders].sum(axis=2).argmax(axis=1)]

    from scipy.optimize import linear_sum_assignment  # Slow to import, and seldom needed.

    orders = scores.argmax(axis=2)
    for contested in np.flatnonzero((np.sort(orders) != rows).any(axis=1)):
        orders[contested] = linear_sum_assignment(scores[contested], maximize=True)[1]
    return orders
