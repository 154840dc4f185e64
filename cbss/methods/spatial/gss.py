"""A mixture that turns steer. They keep the classes apart, so it has more freedom.

Priors change slowly from bin to bin, so they are held for groups of `GROUP` bins.
"""

from dataclasses import replace

import numpy as np

from cbss.methods.spatial.cacgmm import (
    Cacgmm,
    Observations,
    Posteriors,
    frame_activity,
    m_step,
    normalised,
    shares,
    speech_band,
)
from cbss.methods.spatial.power_prior import PowerPrior, solo_weights
from cbss.signal import Array
from cbss.signal.smoothing import moving_average

GROUP = 8
_NEARBY_HERTZ = 125
_ROUNDS = 2
_HOME = 0.2  # The weight of a class's usual place, beside one for where it is heard just now.
_OWN_VOTE = 0.7  # Of a prior, this much is the mixture's own belief, and the rest the first guess.
_FRAME_VOTE = 0.2  # Beside one for the bins nearby.
_BEYOND_DOUBT, _LOUD = 0.998, 10  # A posterior, and times the noise floor.
_HISS = 0.1  # What a point above the speech band counts for. It takes many to make an "s".
# Outside their turns a talker is kept where they hold more of the band than echo gives them by
# chance. It takes this share more to be sure.
_SURELY_HELD = 0.025


def guided_separation(
    guide: PowerPrior,
    seen: Observations,
    usual: Array,
    heard: Posteriors,
    powers: Array,
    present: Array,
) -> tuple[Array, Posteriors, Array]:
    """Return some seconds' own covariances, the belief under them, and who is present.

    Heads are seldom where the `usual` covariances were learned, so those only give the start:
    `heard` has their likelihoods. `powers` (bin, channel, frame) are the channels'.
    """
    if present.min() < 1 and guide.by_chance is not None:  # Words that the turns missed count too.
        excess = _held(guide, heard.posteriors, powers, seen.hertz) - guide.by_chance[:, None]
        sure = np.clip(excess / _SURELY_HELD, 0, 1).astype(np.float32)
        present = np.maximum(present, np.maximum(sure, moving_average(sure, 3, axis=1)))
    guess = _guess(guide, powers, present)
    most_noise = guide.ceiling[:, None] / (powers.sum(axis=1) + 1e-20) + 1e-9

    first = _posteriors(seen, heard.posteriors, guess, most_noise, present)
    first *= solo_weights(first, seen.hertz)
    covariances = normalised(m_step(seen, Posteriors(first, heard.distances)) + _HOME * usual)
    chances, distances = Cacgmm(covariances).likelihoods(seen)
    posteriors = _posteriors(seen, chances, guess, most_noise, present)
    return covariances, Posteriors(posteriors, distances), present


def _posteriors(
    seen: Observations, likelihoods: Array, guess: Array, most_noise: Array, present: Array
) -> Array:
    chances, hertz, votes = _grouped(likelihoods), seen.hertz * GROUP, guess
    for step in range(_ROUNDS + 1):
        priors = moving_average(votes, int(_NEARBY_HERTZ / hertz) | 1)
        priors += (_FRAME_VOTE if step else 1) * frame_activity(votes, hertz) + 1e-4
        priors[:, :-1] *= present if step else present > 0
        if step < _ROUNDS:
            scales = 1 / np.einsum("gbkt,gkt->gbt", chances, priors)
            own = np.einsum("gbkt,gbt->gkt", chances, scales) * priors
            votes = _OWN_VOTE / GROUP * own + (1 - _OWN_VOTE) * guess

    posteriors = shares((chances * priors[:, None]).reshape(likelihoods.shape))
    if seen.channels == 2:  # Two channels tell places apart so faintly that much would leak.
        posteriors = shares(np.square(posteriors, out=posteriors))
    # What the noise may not have is the talkers'.
    talkers, noise = posteriors[:, :-1], posteriors[:, -1]
    np.minimum(noise, most_noise, out=noise)
    talkers += 1e-4 * present + 1e-30
    talkers *= ((1 - noise) / talkers.sum(axis=1))[:, None]
    return posteriors


def _held(guide: PowerPrior, chances: Array, powers: Array, hertz: float) -> Array:
    """Return the share of the band that is each talker's beyond doubt, whatever the turns say."""
    anybody = np.ones((chances.shape[1] - 1, chances.shape[2]), np.float32)
    weights = _grouped(chances) * (_guess(guide, powers, anybody) + 1e-3)[:, None]
    is_loud = _grouped(powers.sum(axis=1) > _LOUD * guide.floor[:, None])
    least = np.where(is_loud, _BEYOND_DOUBT * weights.sum(axis=2), np.inf)
    held = (weights[:, :, :-1] > least[:, :, None]).sum(axis=1, dtype=np.uint8)
    band = speech_band(hertz * GROUP)
    voiced, hissed = held[band].sum(axis=0), held[band.stop :].sum(axis=0)
    return np.maximum(voiced, _HISS * hissed) / (GROUP * len(held[band]))


def _guess(guide: PowerPrior, powers: Array, present: Array) -> Array:
    coarse = replace(guide, floor=_grouped(guide.floor).mean(axis=1))
    return coarse.guess(_grouped(powers).sum(axis=1) / GROUP, present)


def _grouped(values: Array) -> Array:
    return values.reshape(-1, GROUP, *values.shape[1:])
