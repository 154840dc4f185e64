"""Whose microphone is whose. An owner stands higher above its background than anybody else."""

import numpy as np

from cbss.diarization.features import SpatialFeatures
from cbss.diarization.parameters import BRIDGE, FAVOURED, MURMUR, OWNER_DB, OWNER_ODDS
from cbss.signal import Array
from cbss.signal.assignment import best_orders
from cbss.signal.smoothing import moving_average
from cbss.signal.spans import runs


def owner_odds(a: Array, b: Array) -> float:
    """Return what the levels of two, in dB by microphone, add to the odds that they are one."""
    if a.argmax() != b.argmax():
        return -OWNER_ODDS * bool(np.ptp(a - b) > OWNER_DB)
    leads = (np.diff(np.sort(levels))[-1] for levels in (a, b))
    return OWNER_ODDS * bool(min(leads) > OWNER_DB)


def murmurs(points: SpatialFeatures) -> Array:
    """Say where each microphone has a word that is too short, or too soft, to make a place.

    That is where it has far more of the band than usual. It tells only of one that nobody owns.
    """
    powers, is_loud = moving_average(points.by_channel, 3, axis=1) + 1e-14, points.is_onset.T
    ratios = np.log(powers / (powers.sum(axis=0) - powers).clip(1e-14))
    usual = (ratios * is_loud).sum(axis=1, keepdims=True) / is_loud.sum(axis=0).clip(1)
    favoured = ((ratios > usual + np.log(FAVOURED)) & is_loud).mean(axis=2)
    flags = np.zeros(favoured.shape, bool)
    for row, shares in zip(flags, moving_average(favoured, 5, axis=1), strict=True):
        chance = np.quantile(shares, 0.75)
        for first, last in runs(shares > 1.5 * chance + MURMUR / 4, BRIDGE):
            row[first:last] = shares[first:last].max() > 3 * chance + MURMUR
    return flags


def microphones_of(levels: Array) -> list[int]:
    """Return a microphone for each row of levels. Who has none joins the nearest owner.

    One to one, the best matching does not depend on the microphones' gains. Of too many people,
    those go without who would be furthest from their best.
    """
    people, microphones = levels.shape
    square = np.zeros((max(levels.shape),) * 2)
    square[:people, :microphones] = levels - levels.max(axis=1, keepdims=True)
    matched = best_orders(square[None])[0, :people].tolist()
    owners = [person for person in range(people) if matched[person] < microphones]
    result = []
    for person, (own, microphone) in enumerate(zip(levels, matched, strict=True)):
        gaps = {other: np.ptp(own - levels[other]) for other in owners if other != person}
        shortfall = own.max() - own[microphone] if person in owners else np.inf
        nearest = min(gaps, key=gaps.__getitem__, default=person)
        is_joining = gaps.get(nearest, np.inf) < shortfall
        result.append(matched[nearest] if is_joining else microphone)
    return result
