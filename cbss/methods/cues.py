"""Which output of a bin is which source? Two cues tell: when it is active, and where it is.

Both are arrays (bin, source, ·) whose inner products measure likeness.
"""

import numpy as np

from cbss.signal import TINY, Array, Matrices, power
from cbss.signal.smoothing import moving_average

_MOST_MICROPHONES = 6  # For the direction cue, whose cost grows with the number of pairs.


def activity_of(powers: Array, mixing: Matrices) -> Array:
    """Return each source's share of the power at the microphones. This overwrites `powers`."""
    gains = power(mixing).sum(axis=1)
    powers *= (gains / (gains.max(axis=1, keepdims=True) + TINY)).astype(np.float32)[..., None]
    powers /= powers.sum(axis=1, keepdims=True) + TINY
    return standardised(powers)


def standardised(values: Array) -> Array:
    """Give the last axis a mean of zero and a norm of one, in place."""
    values -= values.mean(axis=-1, keepdims=True)
    values *= 1 / np.sqrt(np.vecdot(values, values) + TINY)[..., None]
    return values


def phase_differences(mixing: Matrices) -> Array:
    """Return each source's phase difference in each pair of microphones, as a unit phasor."""
    first, second = np.triu_indices(min(mixing.shape[1], _MOST_MICROPHONES), 1)
    phasors = np.sign(mixing[:, :_MOST_MICROPHONES]).astype(np.complex64).swapaxes(1, 2)
    return np.ascontiguousarray(phasors[..., first] * phasors[..., second].conj())


def expected_phases(phases: Array, width: int | None) -> Array:
    """Return the phasors of each source's most telling delay, scaled by how well they fit.

    Where a band does not follow one delay, as in strong reverberation, the cue fades by itself.
    """
    bins, _, pairs = phases.shape
    size = 4 * (bins - 1)  # Delays to half a sample.
    shared = phases.mean(axis=1, keepdims=True)
    curves = np.concatenate([shared, phases - shared], axis=1).transpose(1, 2, 0)
    curves = np.fft.irfft(curves, size, norm="ortho")
    # The shared curve peaks at every source's delay, whatever the present order. A source's own
    # curve then only has to pick among those peaks.
    delays = (np.maximum(curves[:1], 0) * curves[1:]).argmax(axis=-1)
    circle = np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)
    ideal = circle[np.arange(bins)[:, None, None] * delays % size]
    fits = phases * ideal.conj()
    return ideal * (fits.mean(axis=0) if width is None else moving_average(fits, width)) / pairs
