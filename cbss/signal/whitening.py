"""Scale, decorrelate and reduce the channels of each bin."""

import numpy as np

from cbss.signal import Matrices
from cbss.signal.matrices import hermitian, multiply

WHITENINGS = ("zca", "pca", "bin", "global")


def whitening(covariance: Matrices, keep: int, kind: str = "zca") -> tuple[Matrices, Matrices]:
    """Return Q (bin, keep, channel) and its right inverse, such that ‖Q C Qᴴ‖ ≤ 1.

    `zca` and `pca` make Q C Qᴴ the identity. `zca` does so symmetrically, so that each output
    stays close to one microphone. `bin` only scales each bin, and `global` scales all alike.
    If `keep` is less than the number of channels, the strongest components are kept.
    """
    variances, axes = np.linalg.eigh(covariance)
    variances, axes = variances[:, ::-1][:, :keep], axes[..., ::-1][..., :keep]
    if kind == "bin":
        variances = variances[:, :1]
    elif kind == "global":
        variances = variances.max(keepdims=True)
    deviations = np.sqrt(variances)[:, None]
    forward, backward = hermitian(axes / deviations), axes * deviations
    if kind == "pca" or keep < covariance.shape[1]:
        return forward, backward
    return multiply(axes, forward), multiply(backward, hermitian(axes))
