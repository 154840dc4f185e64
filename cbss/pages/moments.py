"""Choose the few moments of a result that are worth hearing."""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from cbss.pipeline.talk import LONGEST_SECONDS, Moment, Talk

_MOST_DOUBTS, _MOST_FAULTS, _SPREAD = 4, 3, 6


def worth_hearing(talk: Talk, doubts: Sequence[Moment], faults: Sequence[Moment]) -> list[Moment]:
    """Choose among the talk, the doubts and the damage. The last two come with the worst first."""
    trouble = [*_some(doubts, _MOST_DOUBTS), *_some(faults, _MOST_FAULTS)]
    if talk.talkers and (usual := [*talk.solos(), *talk.longest_overlap()]):
        return [*usual, *trouble]
    count = min(max(round(talk.seconds / LONGEST_SECONDS), 1), _SPREAD)
    times = (np.arange(count) + 0.5) * talk.seconds / count
    return [*(Moment(f"Sample {n} of {count}", t, t) for n, t in enumerate(times, 1)), *trouble]


def _some(moments: Sequence[Moment], most: int) -> list[Moment]:
    """Take one of each kind before a second of any, and no two that one excerpt would hold."""
    kinds: dict[str, list[Moment]] = {}
    for moment in moments:
        kinds.setdefault(moment.words, []).append(moment)
    chosen: list[Moment] = []
    for moment in (m for rank in zip_longest(*kinds.values()) for m in rank if m):
        is_new = all(abs(moment.middle - old.middle) > LONGEST_SECONDS / 3 for old in chosen)
        if is_new and len(chosen) < most:
            chosen.append(moment)
    return chosen
