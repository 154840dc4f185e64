"""Whose microphone is whose. An owner stands higher above its background than anybody else."""

import numpy as np

from cbss.signal import Array
from cbss.signal.assignment import best_orders
from cbss.turns.thresholds import OWNER_DB, OWNER_ODDS


def owner_odds(a: Array, b: Array) -> float:
    """Return what the levels of two, in dB by microphone, add to the odds that they are one."""
    if a.argmax() != b.argmax():
        return -OWNER_ODDS * bool(np.ptp(a - b) > OWNER_DB)
    leads = (np.diff(np.sort(levels))[-1] for levels in (a, b))
    return OWNER_ODDS * bool(min(leads) > OWNER_DB)


def microphones_of(levels: Array) -> list[int]:
    """Return a microphone for each row of levels. Who has none joins the nearest owner.

    One to one, the best matching does not depend on the microphones' gains.
    """
    people, microphones = levels.shape
    square = np.zeros((max(levels.shape),) * 2)
    square[:people, :microphones] = levels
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
