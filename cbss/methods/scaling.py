"""Projection back: undo the scale and phase that separation leaves open in each bin."""

from cbss.signal import Matrices
from cbss.signal.matrices import hermitian, inverse, multiply


def mixing_from(demixing: Matrices, covariance: Matrices) -> Matrices:
    """Return A (bin, microphone, source), how each separated source sounds at each microphone.

    A = C Wᴴ (W C Wᴴ)⁻¹ fits the microphones by the sources. For a square W it is W⁻¹.
    """
    cross = multiply(covariance, hermitian(demixing))
    return multiply(cross, inverse(multiply(demixing, cross)))


def project_back(demixing: Matrices, mixing: Matrices, microphone: int) -> Matrices:
    """Return the demixing matrices that give each source as heard at one microphone."""
    return demixing * mixing[:, microphone, :, None]
