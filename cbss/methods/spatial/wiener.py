"""The multichannel Wiener filter (MWF), for classes with spatial covariances of full rank."""

import numpy as np

from cbss.signal import Array, Spectrogram
from cbss.signal.elimination import factorise, solve
from cbss.signal.threads import cached

_LOADING = 1e-5  # What single precision needs.


def wiener(spectrogram: Spectrogram, variances: Array, covariances: Array, taps: Array) -> Array:
    """Return vₖ hᵀBₖ (Σ vB)⁻¹ x, (class, listener, frame, bin), for the first classes.

    `taps` (class, listener, channel, bin) are the h that turn channels into what is wanted.
    """
    size, frames, bins = spectrogram.shape
    count = len(taps)
    wanted = np.einsum("klmf,mnkf->fkln", taps, covariances[:, :, :count]).astype(np.complex64)
    parts = np.ascontiguousarray(covariances.transpose(0, 3, 1, 2), np.complex64)
    result = np.empty((*taps.shape[:2], frames, bins), np.complex64)
    for cut in cached(bins, size**2 * frames):
        weights = variances[cut].astype(np.complex64)
        total = np.empty((size, size, len(weights), frames), np.complex64)
        for n, row in enumerate(total):  # Nothing below the diagonal is ever read.
            np.matmul(parts[n, cut, n:], weights, out=row[n:].swapaxes(0, 1))
        diagonal = np.einsum("ii...->i...", total)
        diagonal += _LOADING * diagonal.real.mean(axis=0) + 1e-12
        points = np.ascontiguousarray(spectrogram[..., cut].swapaxes(1, 2))
        solved = np.ascontiguousarray(solve(factorise(total), points).swapaxes(0, 1))
        heard = wanted[cut].reshape(len(solved), -1, size) @ solved
        heard = heard.reshape(len(solved), count, -1, frames) * variances[cut, :count, None]
        result[..., cut] = heard.transpose(1, 2, 3, 0)
    return result
