"""Guided source separation (GSS; Boeddeker and others, 2018): a cACGMM with an activity mask.

The mask keeps the classes apart, so they can safely be fitted again to every few seconds of sound.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from cbss.methods.spatial.cacgmm import (
    Cacgmm,
    Likelihoods,
    Observations,
    Posteriors,
    adapted,
    as_shares,
    e_step,
    fit,
)
from cbss.methods.spatial.power_prior import PowerPrior
from cbss.methods.spatial.tying import AcrossBins, speech_band
from cbss.signal import Array
from cbss.signal.smoothing import moving_average

GROUP = 8  # Bins that share a prior. Priors change slowly from bin to bin.
_FRAME_WEIGHT = 0.2
_BEYOND_DOUBT, _LOUD = 0.998, 10  # A posterior, and a multiple of the noise floor.
# Shares of the band: what reverberation may give a talker outside their turns, and how much more
# makes a missed word certain. The first is not learned, since a missed turn would pass for it.
_BY_CHANCE, _SURELY_HELD = 0.008, 0.025


def with_missed_words(
    activity: Array, prior: PowerPrior, usual: Likelihoods, powers: Array, hertz: float
) -> Array:
    """Raise the `activity` (talker, frame) where a talker plainly speaks outside their turns.

    There the talker holds more of the band beyond doubt than reverberation gives them by chance.
    `powers` (bin, channel, frame) are the channels', and `usual` their likelihoods.
    """
    if activity.min() == 1:
        return activity
    unguided = _guess(prior, powers, np.ones_like(activity)) + 1e-3
    weights = _grouped(usual.values) * unguided[:, None]
    is_loud = _grouped(powers.sum(axis=1) > _LOUD * prior.floor[:, None])
    least = np.where(is_loud, _BEYOND_DOUBT * weights.sum(axis=2), np.inf)
    points = (weights[:, :, :-1] > least[:, :, None]).sum(axis=1, dtype=np.uint8)
    held = points[speech_band(hertz * GROUP)].mean(axis=0) / GROUP
    sure = np.clip((held - _BY_CHANCE) / _SURELY_HELD, 0, 1).astype(np.float32)
    return np.maximum(activity, np.maximum(sure, moving_average(sure, 3, axis=1)))


def fit_guided(
    observations: Observations,
    prior: PowerPrior,
    usual: Array,
    start: Likelihoods,
    powers: Array,
    activity: Array,
) -> tuple[Cacgmm, Posteriors]:
    """Fit the classes to a few seconds of sound.

    Heads are seldom where they were in the training set, so the covariances learned there are
    only the start, and a prior.

    Args:
        observations: Those seconds.
        prior: Guesses the posteriors from the channels' powers.
        usual: The covariances from the training set, with the noise last.
        start: The likelihoods under those.
        powers: The channels' powers, (bin, channel, frame).
        activity: How far each talker may sound, (talker, frame).
    """
    guess, mask = _guess(prior, powers, activity), np.vstack([activity, np.ones_like(activity[0])])
    per_power = 1 / (powers.sum(axis=1, keepdims=True) + 1e-20)
    most_noise = prior.ceiling[:, None] * per_power[:, 0] + 1e-9
    hertz = observations.hertz
    tying = AcrossBins(hertz=hertz, group=GROUP, rounds=1, frame_weight=_FRAME_WEIGHT, guess=guess)

    def constrained(posteriors: Posteriors) -> Posteriors:
        values = posteriors.values
        if observations.channels == 2:  # Two channels tell places apart so faintly that much leaks.
            values = as_shares(np.square(values))
        talkers, noise = values[:, :-1], values[:, -1]
        np.minimum(noise, most_noise, out=noise)  # The talkers get what the noise may not have.
        prior.cap_stray_sounds(talkers, per_power)
        talkers += 1e-4 * activity + 1e-30
        talkers *= ((1 - noise) / talkers.sum(axis=1))[:, None]
        return Posteriors(values, posteriors.distances)

    first = constrained(e_step(start, guess, tying, mask))
    model, posteriors = fit(observations, first, 1, tying, partial(adapted, usual), mask)
    return model, constrained(posteriors)


def _guess(prior: PowerPrior, powers: Array, activity: Array) -> Array:
    coarse = replace(prior, floor=_grouped(prior.floor).mean(axis=1))
    if prior.stray_ceilings is not None:
        coarse = replace(coarse, stray_ceilings=_grouped(prior.stray_ceilings).mean(axis=1))
    return coarse.guess(_grouped(powers).sum(axis=1) / GROUP, activity)


def _grouped(values: Array) -> Array:
    return values.reshape(-1, GROUP, *values.shape[1:])
