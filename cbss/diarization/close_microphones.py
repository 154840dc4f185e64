"""Which talker owns which close microphone: the one who is furthest above its background."""

import numpy as np

from cbss.diarization import parameters
from cbss.diarization.features import SpatialFeatures
from cbss.signal import TINY, Array
from cbss.signal.assignment import best_orders
from cbss.signal.smoothing import moving_average
from cbss.signal.spans import runs


def backchannels(features: SpatialFeatures) -> Array:
    """Say where each microphone has a word that is too short or too soft to form a cluster.

    There the microphone dominates far more of the band than usual. This is used only for a
    microphone whose owner is never heard alone. The result is (microphone, frame).
    """
    powers = moving_average(features.by_channel, 3, axis=1) + 1e-14
    is_loud = features.onsets.is_onset.T
    ratios = np.log(powers / (powers.sum(axis=0) - powers).clip(1e-14))
    usual = (ratios * is_loud).sum(axis=1, keepdims=True) / is_loud.sum(axis=0).clip(1)
    favoured = ((ratios > usual + np.log(parameters.BACKCHANNEL_RATIO)) & is_loud).mean(axis=2)
    flags = np.zeros(favoured.shape, bool)
    for row, shares in zip(flags, moving_average(favoured, 5, axis=1), strict=True):
        chance = np.quantile(shares, 0.75)
        is_raised = shares > 1.5 * chance + parameters.BACKCHANNEL_SHARE / 4
        for first, last in runs(is_raised, parameters.SYLLABLE_FRAMES // 2):
            row[first:last] = shares[first:last].max() > 3 * chance + parameters.BACKCHANNEL_SHARE
    return flags


def microphones_of(levels: Array) -> list[int]:
    """Return a microphone for each speaker, from their levels (speaker, microphone) in dB.

    The best one-to-one matching does not depend on the microphones' gains. A speaker who is left
    over, or who fits their match badly, shares the microphone of the most similar owner.
    """
    speakers, microphones = levels.shape
    square = np.zeros((max(levels.shape),) * 2)
    square[:speakers, :microphones] = levels - levels.max(axis=1, keepdims=True)
    matched = best_orders(square[None])[0, :speakers].tolist()
    owners = [speaker for speaker in range(speakers) if matched[speaker] < microphones]
    result = []
    for speaker, (own, microphone) in enumerate(zip(levels, matched, strict=True)):
        gaps = {other: np.ptp(own - levels[other]) for other in owners if other != speaker}
        shortfall = own.max() - own[microphone] if speaker in owners else np.inf
        nearest = min(gaps, key=gaps.__getitem__, default=speaker)
        is_joining = gaps.get(nearest, np.inf) < shortfall
        result.append(matched[nearest] if is_joining else microphone)
    return result


def microphones_in_time(owned: list[int], levels: Array, shares: Array, is_live: Array) -> Array:
    """Return each speaker's microphone in each frame. While any is dead, that is the best live one.

    A gate shuts only between its owner's words, so the frames count by the speaker's `shares`.
    """
    result, talk = np.empty(shares.shape, int), shares.sum(axis=1) / (shares.sum() + TINY)
    # Levels are over a background that holds about half the talkers' mean level. Add that back.
    unbiased = levels + talk @ levels
    for row, own, share, level in zip(result, owned, shares, unbiased, strict=True):
        votes = share * (1 - is_live - parameters.LEADING)  # Above 0 for dead, below for live.
        is_dead = np.any([moving_average(votes, n, axis=1) > 0 for n in parameters.DEAD_FRAMES], 0)
        best = np.where(is_dead, -np.inf, level[:, None]).argmax(axis=0)
        row[:] = np.where(is_dead.any(axis=0), best, own)
    return result
