"""A first guess of the cACGMM's posteriors, from the powers of its channels.

After a linear demixing, the demixed rows are those channels. A talker's class is then nearly one
channel, and the rest of its covariance is what leaks into the others. The last class is the noise.
"""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Self

import numpy as np

from cbss.methods.spatial.cacgmm import Cacgmm, Observations, Posteriors, as_shares, fit, scatter
from cbss.methods.spatial.tying import AcrossBins, frame_shares
from cbss.signal import Array, Spectrogram, power
from cbss.signal.levels import PAUSES, QUIET_SHARE, loud_level, noise_floor
from cbss.signal.smoothing import moving_average

_SMOOTHING_BINS = 5
_NOTE_BINS = 65  # A stray sound's ceiling is smoothed so widely that it covers other notes too.
_NOISE_PEAKS = 6  # Times the noise floor. Steady noise seldom rises above this.
_RAREST = 100  # The most that a frame is weighted up, so that a few frames cannot decide alone.


@dataclass(frozen=True, eq=False, kw_only=True)
class PowerPrior:
    """Guesses each class's share of a point from which channel is loud there."""

    # The first classes' own channels. Microphones and stray sounds have none.
    rows: tuple[int, ...]
    floor: Array  # The noise floor of all channels together, in each bin.
    is_guided: bool = False  # Turns say when each talker may sound.
    # (bin, class): the most power that each of the last classes, the stray sounds, may have.
    stray_ceilings: Array | None = None

    @property
    def ceiling(self) -> Array:
        """The most power that may be noise. Without it, that class would take a lone talker."""
        return _NOISE_PEAKS * self.floor

    def of_classes(self, is_kept: Array) -> Self:
        """Return the prior for some of the classes."""
        ceilings = self.stray_ceilings
        if ceilings is not None:
            are_kept = is_kept[-ceilings.shape[1] :]
            ceilings = ceilings[:, are_kept] if are_kept.any() else None
        return replace(self, rows=tuple(compress(self.rows, is_kept)), stray_ceilings=ceilings)

    def cap_stray_sounds(self, values: Array, scale: Array | float = 1.0) -> None:
        """Limit the stray sounds in `values` (bin, class, frame) to their ceilings times `scale`.

        Otherwise such a class would take the speech of a talker who leans out of their place.
        """
        if self.stray_ceilings is not None:
            strays = values[:, -self.stray_ceilings.shape[1] :]
            np.minimum(strays, self.stray_ceilings[..., None] * scale, out=strays)

    def first_guess(self, channels: Spectrogram, activity: Array) -> Array:
        """Return shares (bin, class, frame), as far as `activity` (talker, frame) allows them."""
        return self.guess(moving_average(powers_by_bin(channels), _SMOOTHING_BINS), activity)

    def guess(self, powers: Array, activity: Array) -> Array:
        """Return the same shares from the channels' smoothed powers."""
        spare = np.delete(powers, self.rows, axis=1)
        # A class with no channel of its own may be in any channel that is nobody's.
        anywhere = (spare if spare.size else powers).mean(axis=1, keepdims=True)
        others = anywhere.repeat(len(activity) - len(self.rows), axis=1)
        own = np.concatenate([powers[:, self.rows], others], axis=1)
        self.cap_stray_sounds(own)
        noise = np.broadcast_to(self.ceiling[:, None, None] + 1e-20, anywhere.shape)
        guess = as_shares(np.concatenate([own, noise], axis=1)) ** 2 + 1e-12
        guess[:, :-1] *= activity
        return as_shares(guess)


def powers_by_bin(channels: Spectrogram) -> Array:
    """Return the powers as (bin, channel, frame)."""
    count, frames, bins = channels.shape
    powers = np.empty((bins, count, frames), np.float32)
    for number, channel in enumerate(channels):  # One at a time stays in the cache.
        powers[:, number] = power(channel).T
    return powers


def noise_power(channels: Spectrogram, pauses: float = 1) -> Array:
    """Return each bin's noise floor, if the share `pauses` of the frames has no talker."""
    powers = moving_average(power(channels).sum(axis=0), _SMOOTHING_BINS, 1)
    quiet = noise_floor(powers, 0, min(QUIET_SHARE, PAUSES + pauses))[0]
    # Where talk never stops, the quietest frames are soft speech and not the noise.
    return (quiet * np.clip(pauses / PAUSES, 0.1, 1)).astype(np.float32)


def stray_ceilings(channels: Spectrogram, activity: Array, talkers: int) -> Array | None:
    """Return the most power that each stray sound has while nobody talks, (bin, stray sound).

    `activity` (class, frame) has the `talkers` first, and then the stray sounds.
    """
    if len(activity) == talkers:
        return None
    powers = moving_average(power(channels).sum(axis=0), _SMOOTHING_BINS, 1)
    ceilings = []
    for own in activity[talkers:]:
        alone = own * (1 - activity[:talkers].max(axis=0))
        ceilings.append(loud_level(powers[alone >= 0.9 * alone.max()].T)[:, 0])
    smooth = moving_average(np.transpose(ceilings), _NOTE_BINS)
    return (_NOISE_PEAKS * smooth).astype(np.float32)


def fit_from_guess(
    observations: Observations, guess: Array, live: Array | None = None
) -> tuple[Array, Posteriors]:
    """Return the classes' covariances after one EM iteration, and the posteriors.

    More iterations would let the classes wander from the talkers. A frame describes a class by its
    share of that frame. Those in which all microphones are `live` count for half, however few.
    """
    solo = frame_shares(guess, observations.hertz) + 1e-8
    if live is not None:
        odds = (solo @ ~live) / (solo @ live + 1e-8)
        solo = solo * np.where(live, odds.clip(1, _RAREST)[:, None], 1).astype(np.float32)

    def solo_scatter(posteriors: Posteriors) -> Array:
        return scatter(observations, Posteriors(posteriors.values * solo, posteriors.distances))

    tying, start = AcrossBins(hertz=observations.hertz), Posteriors(guess)
    _, posteriors = fit(observations, start, 1, tying, lambda _, own: Cacgmm(solo_scatter(own)))
    return solo_scatter(posteriors), posteriors
