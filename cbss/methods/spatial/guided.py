"""Steer the mixture by what is known: who may sound when, and what a linear filter made of it.

The filter's outputs are then the mixture's channels. A talker's class is nearly one channel, and
the rest of its covariance is what leaks into the others. The last class is the noise.
"""

from dataclasses import dataclass, replace

import numpy as np

from cbss.methods.spatial.mixture import (
    Belief,
    Directions,
    believe,
    frame_activity,
    likelihoods,
    normalised,
    scatter,
    shares,
    speech_band,
    tied_priors,
)
from cbss.signal import Array, Spectrogram, power
from cbss.signal.smoothing import moving_average

_SMOOTHING_BINS = 5
_NEARBY_HERTZ = 125
_ROUNDS = 2
_OWN_VOTE = 0.7  # Of a prior, this much is the mixture's own belief, and the rest the first guess.
_FRAME_VOTE = 0.2  # Beside one for the bins nearby.
_QUIET_SHARE = 0.15
_FLOORS = 6  # Noise is mostly well above its quiet frames.
_CEILING = 3  # Times the floor.
# Outside their turns a talker is kept where they hold a share of the band beyond doubt: from the
# first of these shares on, and fully from the second. With less certainty, echo would pass.
_BEYOND_DOUBT, _PLAIN_SHARES, _LOUD = 0.998, (0.005, 0.03), 10
_SOLO = 4  # Frames count by their activity to this power: overlap must not pass for leakage.


@dataclass(frozen=True, eq=False, kw_only=True)
class Guide:
    """What steers the mixture. Powers are those of all channels together, in each bin."""

    rows: tuple[int, ...]  # The channel of each talker, unless there are more talkers than that.
    floor: Array  # The power of the quiet frames.
    is_steered: bool = False  # By turns.

    @property
    def ceiling(self) -> Array:
        """The most that may be noise. Where turns leave it alone with a talker, it would take them."""
        return _CEILING * self.floor if self.is_steered else np.full_like(self.floor, np.inf)

    def first_guess(self, channels: Spectrogram, present: Array) -> Array:
        """Return shares (bin, class, frame), where `present` (talker, frame) allows them."""
        powers = np.ascontiguousarray(power(channels).transpose(2, 0, 1))
        powers = moving_average(powers, _SMOOTHING_BINS)
        if self.rows:
            own, spare = powers[:, self.rows], np.delete(powers, self.rows, axis=1).sum(axis=1)
        else:
            own, spare = (
                powers.mean(axis=1, keepdims=True).repeat(len(present), axis=1),
                0 * powers[:, 0],
            )
        noise = np.minimum(spare + _FLOORS * self.floor[:, None], self.ceiling[:, None]) + 1e-20
        guess = np.square(shares(np.concatenate([own, noise[:, None]], axis=1))) + 1e-12
        guess[:, :-1] *= present
        return shares(guess)

    def believe(
        self, seen: Directions, covariances: Array, channels: Spectrogram, present: Array
    ) -> tuple[Belief, Array]:
        """The E step. With turns to keep the classes apart, it may have more of its own way.

        Also return who is `present`, with the words that the turns missed.
        """
        chances, distances = likelihoods(seen, covariances)
        if self.is_steered and present.min() < 1:
            present = np.maximum(present, self._plainly_heard(seen, chances, channels))
        guess = self.first_guess(channels, present)
        priors = tied_priors(guess, seen.hertz)
        priors[:, :-1] *= present > 0
        posteriors = shares(chances * priors)
        if not self.is_steered:
            return Belief(posteriors, distances), present
        for _ in range(_ROUNDS):
            votes = _OWN_VOTE * posteriors + (1 - _OWN_VOTE) * guess
            priors = moving_average(votes, int(_NEARBY_HERTZ / seen.hertz) | 1)
            priors += _FRAME_VOTE * frame_activity(votes, seen.hertz) + 1e-4
            priors[:, :-1] *= present
            posteriors = shares(chances * priors)
        posteriors = shares(np.square(posteriors, out=posteriors))
        most = self.ceiling[:, None] / (power(channels).sum(axis=0).T + 1e-20)
        posteriors[:, -1] = np.minimum(posteriors[:, -1], most + 1e-9)
        posteriors[:, :-1] += 1e-4 * present
        return Belief(shares(posteriors), distances), present

    def _plainly_heard(self, seen: Directions, chances: Array, channels: Spectrogram) -> Array:
        """Return how surely each talker sounds in each frame, whatever the turns say."""
        band = speech_band(seen.hertz)
        guide = replace(self, floor=self.floor[band])
        anybody = np.ones((chances.shape[1] - 1, chances.shape[2]), np.float32)
        priors = moving_average(guide.first_guess(channels[..., band], anybody), 9) + 1e-3
        posteriors = shares(chances[band] * priors)[:, :-1]
        is_loud = power(channels[..., band]).sum(axis=0).T > _LOUD * guide.floor[:, None]
        held = ((posteriors > _BEYOND_DOUBT) & is_loud[:, None]).mean(axis=0)
        held = np.interp(held, _PLAIN_SHARES, (0, 1)).astype(np.float32)
        return np.maximum(held, moving_average(held, 5, axis=1))


def noise_floor(channels: Spectrogram) -> Array:
    """Return the power of all channels in each bin's quiet frames."""
    powers = moving_average(power(channels).sum(axis=0), _SMOOTHING_BINS, 1)
    return np.quantile(powers, _QUIET_SHARE, axis=0).astype(np.float32)


def solo_weights(guess: Array, hertz: float) -> Array:
    """Return how much each frame tells about each class, (class, frame)."""
    return frame_activity(guess, hertz) ** _SOLO + 1e-8


def fit_guided(seen: Directions, guess: Array) -> tuple[Array, Belief]:
    """Return the classes' covariances. More steps would let the classes wander from the talkers."""
    solo = solo_weights(guess, seen.hertz)
    first = normalised(scatter(seen, Belief(guess * solo)))
    belief = believe(seen, first, tied_priors(guess, seen.hertz))
    return scatter(seen, Belief(belief.posteriors * solo, belief.distances)), belief
