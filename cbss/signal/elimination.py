"""Gaussian elimination on stacks of small positive definite matrices, (row, column, ·).

With the stack last, each step is one long vector operation. That is several times faster than
a LAPACK call for each matrix. Positive definite matrices need no pivoting.
"""

import numpy as np

from cbss.signal import Array


def factorise(matrices: Array) -> Array:
    """Overwrite the matrices V = Uᴴ D U with D⁻¹ on the diagonal and U above it."""
    for k, row in enumerate(matrices):
        below = row[k + 1 :].conj()
        row[k] = 1 / row[k].real
        row[k + 1 :] *= row[k]
        for i, factor in enumerate(below, k + 1):
            matrices[i, i:] -= factor * row[i:]
    return matrices


def solve(factors: Array, vectors: Array) -> Array:
    """Return V⁻¹ b for vectors (row, ·)."""
    result = vectors.conj()
    for k, row in enumerate(factors[:-1]):
        result[k + 1 :] -= row[k + 1 :] * result[k]
    result = result.conj() * np.einsum("ii...->i...", factors)
    for k in range(len(factors) - 1, 0, -1):
        result[:k] -= factors[:k, k] * result[k]
    return result


def invert(matrices: Array) -> Array:
    """Overwrite the matrices with their inverses, and return the logs of their determinants."""
    log_determinants = np.zeros(matrices.shape[2:])
    for k, row in enumerate(matrices):
        pivot = row[k].real.copy()
        log_determinants += np.log(pivot)
        row[k] = 1
        row *= 1 / pivot
        for other in (*matrices[:k], *matrices[k + 1 :]):
            factor = other[k].copy()
            other[k] = 0
            other -= factor * row
    return log_determinants
