"""The prox of −log|det W|: each singular value σ becomes (σ + √(σ² + 4μ)) / 2."""

import numpy as np

from cbss.signal import Array, Matrices, power
from cbss.signal.matrices import hermitian
from cbss.signal.threads import Threads, split

# The quick routes work on squared singular values. Where the smallest is below this share of
# the largest they lose too many digits, and the SVD takes over.
_LEAST_SAFE_RATIO = 1e-5
_BINS_PER_PIECE = 2048
_WARM_ERROR = 2e-4  # Relative. It fades as the path settles, so the limit is exact.


def prox_log_det(matrices: Matrices, step: float, threads: Threads) -> Matrices:
    """Return the prox of step · (−log|det|) at each square matrix."""
    size = matrices.shape[1]
    quick = _by_cofactors if size == 2 else _by_eigenvectors
    result = np.empty_like(matrices)

    def solve(bins: slice) -> None:
        with np.errstate(divide="ignore", invalid="ignore"):
            result[bins], ratio = quick(matrices[bins], step)
        unsafe = ~(ratio > _LEAST_SAFE_RATIO)
        if unsafe.any():
            result[bins][unsafe] = _by_svd(matrices[bins][unsafe], step)

    threads.each(solve, split(len(matrices), _BINS_PER_PIECE * (4 if size == 2 else 1)))
    return result


class ExactProx:
    """The prox for one step size."""

    def __init__(self, step: float, threads: Threads) -> None:
        self._step, self._threads = step, threads

    def __call__(self, matrices: Matrices) -> Matrices:
        """Return the prox at these matrices."""
        return prox_log_det(matrices, self._step, self._threads)


class WarmProx(ExactProx):
    """The same along a path of matrices that change little from call to call.

    The result P solves P = W + step · P⁻ᴴ. One Newton-Schulz step brings the last inverse up to
    date, for two products in place of a decomposition. Bins where that would err take the long way.
    """

    _push: Matrices | None = None  # step · P⁻ᴴ

    def __call__(self, matrices: Matrices) -> Matrices:
        """Return the prox at these matrices."""
        step, push, size = self._step, self._push, matrices.shape[1]
        if push is None or size == 2:
            result = super().__call__(matrices)
            self._push = result - matrices if size > 2 else None
            return result

        def renew(bins: slice) -> None:
            old = push[bins]
            residual = np.eye(size) - hermitian(matrices[bins] + old) @ old * (1 / step)
            miss, pull = _mean_square(residual) ** 0.5, _mean_square(old) / step
            old += old @ residual
            unsafe = ~(pull * miss * (miss + pull) < _WARM_ERROR)
            if unsafe.any():
                given = matrices[bins][unsafe]
                old[unsafe] = prox_log_det(given, step, Threads(1)) - given

        self._threads.each(renew, split(len(matrices), _BINS_PER_PIECE // 2))
        return matrices + push


def _mean_square(matrices: Matrices) -> Array:
    """Return the mean of each matrix's squared singular values."""
    flat = matrices.reshape(len(matrices), -1)
    return np.vecdot(flat, flat).real / matrices.shape[1]


def _by_svd(matrices: Matrices, step: float) -> Matrices:
    left, values, right = np.linalg.svd(matrices)
    return (left * ((values + np.sqrt(values**2 + 4 * step)) / 2)[:, None]) @ right


def _by_eigenvectors(matrices: Matrices, step: float) -> tuple[Matrices, Array]:
    """Any size: (W + s(W Wᴴ) W) / 2, with s(e) = √(1 + 4μ/e)."""
    squares, vectors = np.linalg.eigh(matrices @ hermitian(matrices))
    gains = (1 + np.sqrt(1 + 4 * step / squares)) / 2
    result = (vectors * gains[:, None]) @ (hermitian(vectors) @ matrices)
    return result, squares[:, 0] / squares[:, -1]


def _by_cofactors(matrices: Matrices, step: float) -> tuple[Matrices, Array]:
    """2×2: a blend of W and its conjugate cofactor matrix, which is W with σ1 and σ2 swapped."""
    (a, b), (c, d) = entries = np.ascontiguousarray(matrices.transpose(1, 2, 0))
    determinant = a * d - b * c
    product, squares = np.abs(determinant), power(entries).sum(axis=(0, 1))
    total = np.sqrt(squares + 2 * product)  # σ1 + σ2
    roots = np.sqrt(squares + 8 * step + 2 * np.sqrt(product**2 + 4 * step * (squares + 4 * step)))
    # `roots` is √(σ1² + 4μ) + √(σ2² + 4μ). The prox scales σ1 + σ2 and σ1 − σ2 by these:
    on_sum, on_difference = (1 + roots / total) / 2, (1 + total / roots) / 2
    swapped = np.array([[d, -c], [-b, a]]).conj()
    swapped *= determinant * ((on_sum - on_difference) / (2 * product))
    swapped += entries * ((on_sum + on_difference) / 2)
    return swapped.transpose(2, 0, 1), product / squares
