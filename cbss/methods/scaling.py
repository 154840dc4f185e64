"""Projection back: undo the scale and phase that separation leaves open in each bin."""

import numpy as np

from cbss.signal import Array, Matrices
from cbss.signal.matrices import hermitian, inverse, multiply
from cbss.signal.smoothing import moving_average

_LOWEST_HERTZ = 20.0
_HARMLESS_EXCESS = 1.5  # Chance correlation in a few seconds of sound reaches about this.
_SMOOTHING_BINS = 5


def mixing_from(demixing: Matrices, covariance: Matrices) -> Matrices:
    """Return A (bin, microphone, source), how each separated source sounds at each microphone.

    A = C Wᴴ (W C Wᴴ)⁻¹ fits the microphones by the sources. For a square W it is W⁻¹.
    """
    cross = multiply(covariance, hermitian(demixing))
    return multiply(cross, inverse(multiply(demixing, cross)))


def project_back(demixing: Matrices, mixing: Matrices, microphone: int) -> Matrices:
    """Return the demixing matrices that give each source as heard at one microphone."""
    return demixing * mixing[:, microphone, :, None]


def trusted_share(heard: Matrices, covariance: Matrices, frequencies: Array) -> Array:
    """Return how far to trust the separation in each bin, from 0 to 1.

    Independent sources add up in power. Where the sources that `heard` projects back are far louder
    than their sum, they cancel each other: the filter is nearly singular and makes noise. Below
    hearing there is only rumble, which has no direction to separate by.
    """
    spread = multiply(heard, covariance)
    apart = moving_average(np.vecdot(heard, spread).real.sum(axis=1), _SMOOTHING_BINS)
    together = np.abs(np.vecdot(heard.sum(axis=1), spread.sum(axis=1)))
    together = moving_average(together, _SMOOTHING_BINS)
    trust = np.minimum(_HARMLESS_EXCESS * together / (np.abs(apart) + 1e-300), 1)
    return trust * (frequencies >= _LOWEST_HERTZ)
