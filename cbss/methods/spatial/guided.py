"""Start the mixture from a linear filter's outputs, which are then its channels.

A class is nearly one channel. The rest of its covariance is what leaks into the others.
"""

import numpy as np

from cbss.methods.spatial.mixture import (
    Belief,
    Directions,
    believe,
    frame_activity,
    normalised,
    scatter,
    shares,
    tied_priors,
)
from cbss.signal import Array, Spectrogram, power
from cbss.signal.smoothing import moving_average

_SMOOTHING_BINS = 5
_QUIET_SHARE = 0.15
_FLOORS = 6  # Noise is mostly well above its quiet frames.
_SOLO = 4  # Frames count by their activity to this power: overlap must not pass for leakage.
_CERTAINTY = 0.6  # Of the phase of a leak.


def noise_floor(outputs: Spectrogram) -> Array:
    """Return the power of all outputs in each bin's quiet frames."""
    return np.quantile(
        moving_average(power(outputs).sum(axis=0), _SMOOTHING_BINS, 1), _QUIET_SHARE, axis=0
    ).astype(np.float32)


def first_guess(outputs: Spectrogram, talkers: list[int], floor: Array) -> Array:
    """Return shares (bin, class, frame) for the talkers' outputs, and last for all the rest."""
    powers = moving_average(
        np.ascontiguousarray(power(outputs).transpose(2, 0, 1)), _SMOOTHING_BINS
    )
    rest = np.delete(powers, talkers, axis=1).sum(axis=1) + _FLOORS * floor[:, None] + 1e-20
    guess = shares(np.concatenate([powers[:, talkers], rest[:, None]], axis=1))
    return shares(np.square(guess, out=guess) + 1e-12)


def fit_guided(seen: Directions, guess: Array) -> Array:
    """Return the classes' covariances. More steps would let the classes wander from the talkers."""
    solo = frame_activity(guess, seen.hertz) ** _SOLO + 1e-8
    first = normalised(scatter(seen, Belief(guess * solo)))
    belief = believe(seen, first, tied_priors(guess, seen.hertz))
    covariances = scatter(seen, Belief(belief.posteriors * solo, belief.distances))
    covariances *= (_CERTAINTY + (1 - _CERTAINTY) * np.eye(seen.channels))[..., None, None]
    return covariances
