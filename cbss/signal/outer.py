"""x xᴴ packed as M² real numbers, which turns powers and covariances into real matrix products.

The packing is the diagonal, then the real and the imaginary parts above it. These arrays are
(bin, ·, frame), the one exception to the spectrogram order, because BLAS works bin by bin.
"""

from functools import cache
from math import isqrt

import numpy as np

from cbss.signal import Array, Matrices, Spectrogram, power


@cache
def _above_diagonal(size: int) -> tuple[Array, ...]:
    return np.triu_indices(size, 1)


def _pack(vectors: Array, axis: int, weight: float = 1) -> Array:
    rows, columns = _above_diagonal(vectors.shape[axis])
    cross = vectors.take(rows, axis) * vectors.take(columns, axis).conj()
    cross *= weight
    return np.concatenate([power(vectors), cross.real, cross.imag], axis, dtype=np.float32)


def outer_products(spectrogram: Spectrogram) -> Array:
    """Return the packed x xᴴ of every point, (bin, channel², frame)."""
    channels, frames, bins = spectrogram.shape
    products = np.empty((bins, channels**2, frames), np.float32)
    for start in range(0, bins, 256):  # In slabs, which stay in the cache.
        slab = np.ascontiguousarray(spectrogram[..., start : start + 256].transpose(2, 0, 1))
        products[start : start + 256] = _pack(slab, axis=1)
    return products


def output_powers(matrices: Matrices, products: Array, out: Array | None = None) -> Array:
    """Return |W x|², (bin, row, frame)."""
    rows = np.ascontiguousarray(matrices.T, np.complex64).conj()  # Long vectors pack faster.
    powers = np.matmul(np.ascontiguousarray(_pack(rows, axis=0, weight=2).T), products, out=out)
    return np.abs(powers, out=powers)  # Rounding can leave a null just below zero.


def weighted_covariances(weights: Array, products: Array) -> Array:
    """Return the means of weight · x xᴴ, (row, column, n, bin), for weights (bin, n, frame)."""
    packed = np.ascontiguousarray((weights @ products.swapaxes(1, 2)).T)
    packed *= 1 / products.shape[2]
    size = isqrt(len(packed))
    rows, columns = _above_diagonal(size)
    diagonal, real, imaginary = np.split(packed, [size, size + len(rows)])
    result = np.empty((size, size, *packed.shape[1:]), np.complex128)
    result[range(size), range(size)] = diagonal
    for row, column, x, y in zip(rows, columns, real, imaginary, strict=True):
        result[row, column].real, result[row, column].imag = x, y
        np.conjugate(result[row, column], out=result[column, row])
    return result


def quadratic_forms(matrices: Array, products: Array) -> Array:
    """Return xᴴ B x, (bin, n, frame), for Hermitian B shaped as `weighted_covariances` gives."""
    above = 2 * matrices[_above_diagonal(len(matrices))]
    diagonal = np.einsum("ii...->i...", matrices).real
    packed = np.concatenate([diagonal, above.real, above.imag], dtype=np.float32)
    return np.ascontiguousarray(packed.T) @ products
