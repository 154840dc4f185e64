"""When each of several talkers speaks: a hidden Markov model (HMM) with two states for each."""

from itertools import accumulate

import numpy as np

from cbss.diarization import parameters
from cbss.signal import TINY, Array


def speech_odds(shares: Array, powers: Array) -> Array:
    """Return the log odds that each talker is in a turn, (talker, frame).

    `shares` of the band and `powers` are (talker, frame). A frame speaks for a talker who has more
    of the band than the others leave them by chance. A pause that others fill ends a turn sooner
    than a silent one.
    """
    odds = np.full(shares.shape, -np.inf)
    for row, share, power in zip(odds, shares, powers, strict=True):
        others = shares.sum(axis=0) - share
        chance = parameters.CHANCE * others + parameters.LEAST_SHARE
        if (is_own := share > np.maximum(chance, parameters.SOUNDING)).any():
            audible = power / (power + parameters.FAINT * np.quantile(power[is_own], 0.9))
            pause = parameters.PAUSE_COST + parameters.FILLED_PAUSE_COST * others
            evidence = np.maximum(np.log(share * audible / chance + TINY), -pause)
            row[:] = max_marginals(evidence, parameters.SWITCH_COST)
    return odds


def max_marginals(evidence: Array, cost: float) -> Array:
    """Return how much likelier the best path is with each frame on than off, in logs.

    A path gains a frame's `evidence` while it is on, and pays `cost` for each switch. It is off
    before and after. This is Viterbi's recursion, run from both ends.
    """

    def step(odds: float, new: float) -> float:
        return new + (cost if odds > cost else -cost if odds < -cost else odds)

    values = evidence.tolist()
    forward, backward = (list(accumulate(v, step, initial=-cost)) for v in (values, values[::-1]))
    return np.add(forward[1:], backward[:0:-1]) - evidence
