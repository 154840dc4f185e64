"""Algebra on one small matrix per bin."""

import numpy as np

from cbss.signal import Array, Matrices, Spectrogram
from cbss.signal.threads import cached

# Eigenvalues of a covariance are held above these shares of the largest in the same bin and in
# any bin. Below that, single-precision spectrograms hold only rounding error.
_FLOOR_IN_BIN = 1e-8
_FLOOR_OVERALL = 1e-12


def hermitian(matrices: Array) -> Array:
    """Return the conjugate transposes."""
    return matrices.conj().swapaxes(-1, -2)


def identity(bins: int, size: int) -> Matrices:
    """Return one identity matrix per bin."""
    return np.tile(np.eye(size, dtype=np.complex128), (bins, 1, 1))


def multiply(left: Matrices, right: Matrices) -> Matrices:
    """Return left @ right, without a BLAS call per bin when the matrices are tiny."""
    if left.shape[-1] > 3:
        return left @ right
    product = left[:, :, :1] * right[:, :1]
    for k in range(1, left.shape[-1]):
        product += left[:, :, k : k + 1] * right[:, k : k + 1]
    return product


def inverse(matrices: Matrices) -> Matrices:
    """Return the inverses, or pseudo-inverses if any matrix is singular."""
    if matrices.shape[1] == 2:
        (a, b), (c, d) = matrices.transpose(1, 2, 0)
        determinant = a * d - b * c
        if determinant.all():
            return (np.array([[d, -b], [-c, a]]) / determinant).transpose(2, 0, 1)
    try:
        return np.linalg.inv(matrices).astype(np.complex128, copy=False)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(matrices).astype(np.complex128, copy=False)


def unit_rows(matrices: Matrices) -> Matrices:
    """Return the matrices with each row scaled to norm one. A zero row stays zero."""
    norms = np.sqrt(np.einsum("bij,bij->bi", matrices, matrices.conj()).real)
    return matrices * (1 / np.maximum(norms, 1e-150))[..., None]


def relative_change(new: Matrices, old: Matrices) -> float:
    """Return ‖new − old‖ / ‖old‖ over all bins."""
    return float(np.linalg.norm(new - old) / np.linalg.norm(old))


def covariance(spectrogram: Spectrogram) -> Matrices:
    """Return the mean of x xᴴ over frames, made positive definite by a small floor."""
    channels, frames, bins = spectrogram.shape
    total = np.empty((bins, channels, channels), np.complex128)
    for start in range(0, bins, 256):  # In slabs, to bound the double-precision copy.
        slab = spectrogram[..., start : start + 256].transpose(2, 0, 1).astype(complex, order="C")
        total[start : start + 256] = slab @ hermitian(slab)
    level = np.einsum("bii->b", total).real
    floor = _FLOOR_IN_BIN * level + _FLOOR_OVERALL * level.max()
    total[:, range(channels), range(channels)] += floor[:, None]  # In place: it may be gigabytes.
    return np.divide(total, frames, out=total)


def apply_matrices(matrices: Matrices, spectrogram: Spectrogram) -> Spectrogram:
    """Return y[t, f] = matrices[f] @ x[t, f]."""
    weights = np.ascontiguousarray(matrices.transpose(1, 2, 0), np.complex64)
    result = np.empty((len(weights), *spectrogram.shape[1:]), np.complex64)
    used = [np.flatnonzero(row[1:].any(axis=1)) + 1 for row in weights]  # A diagonal costs little.
    for frames in cached(spectrogram.shape[1], 4 * len(matrices) * sum(weights.shape[:2])):
        channels = spectrogram[:, frames]
        for total, row, others in zip(result[:, frames], weights, used, strict=True):
            np.multiply(channels[0], row[0], out=total)
            for n in others:
                total += channels[n] * row[n]
    return result
