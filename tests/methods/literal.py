"""Algorithm 1 as the paper prints it: explicit matrices, two-sided spectra, double precision.

It shares no code with cbss. Vectors are ordered (bin, channel, frame), as in the paper.
"""

import numpy as np
from scipy.linalg import block_diag


def stft_matrix(size, hop, length):
    """Return the tight Hann STFT as an array (bin, frame, sample)."""
    hann = 0.5 - 0.5 * np.cos(2 * np.pi * np.arange(size) / size)
    window = [hann[n] / np.sqrt(np.sum(hann[n % hop :: hop] ** 2)) for n in range(size)]
    starts = range(hop - size, length, hop)
    matrix = np.zeros((size, len(starts), length), complex)
    for f in range(size):
        for t, start in enumerate(starts):
            for n in range(size):
                if 0 <= start + n < length:
                    matrix[f, t, start + n] = window[n] * np.exp(-2j * np.pi * n * f / size)
    return matrix / np.sqrt(size)


def soft_threshold(z, threshold):
    return np.maximum(1 - threshold / np.maximum(np.abs(z), 1e-300), 0) * z


def group_threshold(z, threshold):
    """The paper's sum over f runs over the bins that are stored, DC to Nyquist."""
    zeta = np.sqrt(np.sum(np.abs(z[: len(z) // 2 + 1]) ** 2, axis=0))
    return np.maximum(1 - threshold / np.maximum(zeta, 1e-300), 0) * z


def algorithm_1(signal, size, hop, prox, lam, *, consistent, mu1, mu2, alpha, iterations):
    """Return the demixing matrices (bin, source, channel) for a signal scaled to ‖X‖ ≤ 1."""
    channels, length = signal.shape
    stft = stft_matrix(size, hop, length)
    x = np.einsum("ftl,ml->fmt", stft, signal)
    big_x = block_diag(*(block_diag(*[x[f].T] * channels) for f in range(size)))
    analysis = np.einsum("ftl,mn->fmtnl", stft, np.eye(channels)).reshape(x.size, -1)
    proj = analysis @ np.linalg.pinv(analysis) if consistent else np.eye(x.size)

    def prox_i(w):
        matrices = []
        for matrix in w.reshape(size, channels, channels):
            u, sigma, vh = np.linalg.svd(matrix)
            matrices.append(u @ np.diag((sigma + np.sqrt(sigma**2 + 4 * mu1)) / 2) @ vh)
        return np.ravel(matrices)

    w = np.ravel([np.eye(channels, dtype=complex)] * size)
    y = np.zeros(x.size, complex)
    for _ in range(iterations):
        w_tilde = prox_i(w - mu1 * mu2 * big_x.conj().T @ (proj.conj().T @ y))
        z = y + proj @ (big_x @ (2 * w_tilde - w))
        y_tilde = z - prox(z.reshape(x.shape), lam / mu2).ravel()
        y = alpha * y_tilde + (1 - alpha) * y
        w = alpha * w_tilde + (1 - alpha) * w
    return w.reshape(size, channels, channels)
