"""x xᴴ packed as M² real numbers, which turns powers and covariances into real matrix products.

The packing is the diagonal, then the real and the imaginary parts above it. These arrays are
(bin, ·, frame), the one exception to the spectrogram order, because BLAS works bin by bin.
"""

from functools import cache
from math import isqrt

import numpy as np

from cbss.signal import Array, Matrices, Spectrogram
from cbss.signal.threads import cached


@cache
def _above_diagonal(size: int) -> tuple[Array, ...]:
    return np.triu_indices(size, 1)


def _pack(vectors: Array, packed: Array) -> None:
    """Write the packing of `vectors` (channel, ·) to `packed` (channel², ·)."""
    size, conjugates = len(vectors), vectors.conj()
    packed[:size] = (vectors * conjugates).real
    real, imaginary = np.split(packed[size:], 2)
    for row, vector in enumerate(vectors[:-1], 1):
        cross = vector * conjugates[row:]
        real[: len(cross)], imaginary[: len(cross)] = cross.real, cross.imag
        real, imaginary = real[len(cross) :], imaginary[len(cross) :]


def outer_products(spectrogram: Spectrogram) -> Array:
    """Return the packed x xᴴ of every point, (bin, channel², frame)."""
    channels, frames, bins = spectrogram.shape
    products = np.empty((bins, channels**2, frames), np.float32)
    for cut in cached(bins, channels**2 * frames):
        slab = np.ascontiguousarray(spectrogram[..., cut].swapaxes(1, 2))
        _pack(slab, products[cut].swapaxes(0, 1))
    return products


def output_powers(matrices: Matrices, products: Array, out: Array | None = None) -> Array:
    """Return |W x|², (bin, row, frame)."""
    rows = np.ascontiguousarray(matrices.T, np.complex64).conj()  # Long vectors pack faster.
    packed = np.empty((len(rows) ** 2, *rows.shape[1:]), np.float32)
    _pack(rows, packed)
    packed[len(rows) :] *= 2
    powers = np.matmul(np.ascontiguousarray(packed.T), products, out=out)
    return np.abs(powers, out=powers)  # Rounding can leave a null just below zero.


def weighted_covariances(weights: Array, products: Array) -> Array:
    """Return the means of weight · x xᴴ, (row, column, n, bin), for weights (bin, n, frame)."""
    packed = np.ascontiguousarray((products @ weights.mT).transpose(1, 2, 0))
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


def as_forms(matrices: Array) -> Array:
    """Return the F for which F @ products is xᴴ B x, (bin, n, frame).

    B is Hermitian, and shaped as `weighted_covariances` gives it.
    """
    above = 2 * matrices[_above_diagonal(len(matrices))]
    diagonal = np.einsum("ii...->i...", matrices).real
    packed = np.concatenate([diagonal, above.real, above.imag], dtype=np.float32)
    return np.ascontiguousarray(packed.T)
