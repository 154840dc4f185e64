"""Match rows to columns."""

from functools import cache
from itertools import combinations

import numpy as np

from cbss.signal import Array

_MOST_FOR_SUBSETS = 8  # Up to 256 subsets, all matrices at once beat a solver call for each.


def best_orders(scores: Array) -> Array:
    """Return, for each square matrix in a stack, the column of each row in its best matching."""
    size = scores.shape[1]
    if size == 2:
        is_swapped = scores[:, 0, 1] + scores[:, 1, 0] > scores[:, 0, 0] + scores[:, 1, 1]
        return np.where(is_swapped[:, None], [1, 0], [0, 1])
    orders = scores.argmax(axis=2)
    contested = np.flatnonzero((1 << orders).sum(axis=1) != (1 << size) - 1)
    if size <= _MOST_FOR_SUBSETS:
        orders[contested] = _by_subsets(np.ascontiguousarray(scores[contested].transpose(1, 2, 0)))
        return orders

    from scipy.optimize import linear_sum_assignment  # Slow to import, and seldom needed.

    for index in contested:
        orders[index] = linear_sum_assignment(scores[index], maximize=True)[1]
    return orders


def _by_subsets(scores: Array) -> Array:
    """Find the best total for the first k rows in each set of k columns, then walk back."""
    size, _, count = scores.shape
    totals = np.full((1 << size, count), -np.inf, scores.dtype)
    totals[0] = 0
    for row, (subsets, members) in zip(scores, _subsets(size), strict=True):
        totals[subsets] = (totals[subsets ^ (1 << members)] + row[members]).max(axis=0)
    orders, left = np.empty((count, size), int), np.full(count, (1 << size) - 1)
    bits = 1 << np.arange(size)[:, None]
    for row in reversed(range(size)):
        tries = np.take_along_axis(totals, left ^ bits, axis=0) + scores[row]
        # Of equals the last column wins, which leaves a matrix of ties in its order.
        orders[:, row] = size - 1 - np.where(left & bits, tries, -np.inf)[::-1].argmax(axis=0)
        left ^= 1 << orders[:, row]
    return orders


@cache
def _subsets(size: int) -> list[tuple[Array, Array]]:
    """Return for each k the sets of k columns as bit masks, and their members (k, set)."""
    layers = (np.transpose(list(combinations(range(size), k + 1))) for k in range(size))
    return [((1 << members).sum(axis=0), members) for members in layers]
