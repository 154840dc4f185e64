"""Steer the mixture by what is known: who may sound when, and what a linear filter made of it.

The filter's outputs are then the mixture's channels. A talker's class is nearly one channel, and
the rest of its covariance is what leaks into the others. The last class is the noise.
"""

from dataclasses import dataclass

import numpy as np

from cbss.methods.spatial.cacgmm import (
    Observations,
    Posteriors,
    e_step,
    frame_activity,
    m_step,
    normalised,
    shares,
    tied_priors,
)
from cbss.signal import Array, Spectrogram, power
from cbss.signal.levels import QUIET_SHARE, noise_floor
from cbss.signal.smoothing import moving_average

_SMOOTHING_BINS = 5
_FEWEST_QUIET, _FEW_PAUSES = 0.03, 0.02  # Of the frames.
_FLOORS = 6  # Noise is mostly well above its quiet frames.
_CEILING = 6  # Times the floor.
_RAREST = 100  # The most that a frame is weighted up, so that a few cannot decide alone.
_SOLO = 4  # Frames count by their activity to this power: overlap must not pass for leakage.


@dataclass(frozen=True, eq=False, kw_only=True)
class PowerPrior:
    """What steers the mixture. Powers are those of all channels together, in each bin."""

    rows: tuple[int, ...]  # The channel of each talker, unless there are more talkers than that.
    floor: Array  # The power of the quiet frames.
    is_guided: bool = False  # By turns.
    by_chance: Array | None = None  # What each talker holds of the band outside their turns.

    @property
    def ceiling(self) -> Array:
        """The most that may be noise. Left alone with a talker, that class would take them."""
        return _CEILING * self.floor if self.is_guided else np.full_like(self.floor, np.inf)

    def first_guess(self, channels: Spectrogram, present: Array) -> Array:
        """Return shares (bin, class, frame), where `present` (talker, frame) allows them."""
        return self.guess(moving_average(powers_by_bin(channels), _SMOOTHING_BINS), present)

    def guess(self, powers: Array, present: Array) -> Array:
        """Return the same from the channels' smoothed powers."""
        if self.rows:
            own, spare = powers[:, self.rows], np.delete(powers, self.rows, axis=1).sum(axis=1)
        else:
            own = powers.mean(axis=1, keepdims=True).repeat(len(present), axis=1)
            spare = 0 * powers[:, 0]
        noise = np.minimum(spare + _FLOORS * self.floor[:, None], self.ceiling[:, None]) + 1e-20
        guess = np.square(shares(np.concatenate([own, noise[:, None]], axis=1))) + 1e-12
        guess[:, :-1] *= present
        return shares(guess)


def powers_by_bin(channels: Spectrogram) -> Array:
    """Return the powers as (bin, channel, frame)."""
    count, frames, bins = channels.shape
    powers = np.empty((bins, count, frames), np.float32)
    for number, channel in enumerate(channels):  # One at a time stays in the cache.
        powers[:, number] = power(channel).T
    return powers


def noise_power(channels: Spectrogram, pauses: float = 1) -> Array:
    """Return the power of all channels in each bin's quiet frames, or its share of `pauses`."""
    powers = moving_average(power(channels).sum(axis=0), _SMOOTHING_BINS, 1)
    quiet = noise_floor(powers, 0, min(QUIET_SHARE, _FEWEST_QUIET + pauses))[0]
    # Where talk never stops, the quietest frames are soft speech and not the noise.
    return (quiet * np.clip(pauses / _FEW_PAUSES, 0.1, 1)).astype(np.float32)


def solo_weights(guess: Array, hertz: float) -> Array:
    """Return how much each frame tells about each class, (class, frame)."""
    return frame_activity(guess, hertz) ** _SOLO + 1e-8


def fit_guided(
    seen: Observations, guess: Array, live: Array | None = None
) -> tuple[Array, Posteriors]:
    """Return the classes' covariances. More steps would let the classes wander from the talkers.

    The frames in which all microphones are `live` count for half, however few they are.
    """
    solo = solo_weights(guess, seen.hertz)
    if live is not None:
        odds = (solo @ ~live) / (solo @ live + 1e-8)
        solo = solo * np.where(live, odds.clip(1, _RAREST)[:, None], 1).astype(np.float32)
    first = normalised(m_step(seen, Posteriors(guess * solo)))
    belief = e_step(seen, first, tied_priors(guess, seen.hertz))
    return m_step(seen, Posteriors(belief.posteriors * solo, belief.distances)), belief
