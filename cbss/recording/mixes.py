"""Find the channels that are a weighted sum of others, from the channels' Gram matrices.

One matrix for all the excerpts finds a mix with fixed faders. A stack of matrices for short
moments also finds a mix whose faders move.
"""

import numpy as np

from cbss.signal import Array

# The parts of a mix correlate by more than this. A microphone and its difference from another
# one correlate by about -0.7.
_OPPOSED = -0.45


def unexplained(grams: Array, targets: list[int], parts: list[int]) -> Array:
    """Return the power (target, matrix) that the best gains on `parts` leave of each target."""
    known, cross = grams[:, parts][..., parts], grams[:, parts][..., targets]
    eye = np.eye(len(parts))
    gains = np.linalg.solve(known * (1 + 1e-9 * eye) + 1e-200 * eye, cross)
    return (grams[:, targets, targets] - (cross * gains).sum(axis=1)).T


def find_mixes(correlations: Array, tolerance: float) -> list[int]:
    """Return the channels that are a sum of others with positive gains. Their parts stay.

    In the median matrix, the parts leave less than the share `tolerance` of a mix unexplained.
    The `correlations` (matrix, channel, channel) have ones on their diagonals.
    """
    kept = list(range(correlations.shape[1]))
    if len(kept) < 3 or np.median(np.linalg.eigvalsh(correlations)[:, 0]) > tolerance:
        return []
    values, vectors = np.linalg.eigh(correlations)
    signals = vectors * np.sqrt(values.clip(0))[:, None]  # Short rows with those correlations.
    while len(kept) > 2:
        # A part resembles the mix only while it sounds alone, so the mean tells them apart.
        # Of equally good candidates, the last channel goes.
        left = {row: _left_of(signals, row, kept) for row in reversed(kept)}
        means = {row: own.mean() for row, own in left.items() if np.median(own) < tolerance}
        if not means:
            break
        kept.remove(min(means, key=lambda row: max(means[row], tolerance / 2)))
    return [channel for channel in range(correlations.shape[1]) if channel not in kept]


def _left_of(signals: Array, row: int, kept: list[int]) -> Array:
    """Return the share of a channel that positive gains on the others leave, in each matrix."""
    from scipy.optimize import nnls  # Slow to import, and seldom needed.

    parts = signals[:, [other for other in kept if other != row]]
    fits = [
        nnls(own.T, wanted, maxiter=1000)
        for own, wanted in zip(parts, signals[:, row], strict=True)
    ]
    used = parts[:, np.median([gains for gains, _ in fits], axis=0) > 1e-3]
    if (used @ used.mT).mean(axis=0).min(initial=1) < _OPPOSED:
        return np.ones(len(fits))
    return np.square([distance for _, distance in fits])
