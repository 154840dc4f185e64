"""Relate the talkers of a diarization to tracks: who is in which, and how isolated they are."""

from collections.abc import Sequence

import numpy as np

from cbss.diarization.turns import Diarization, Talker
from cbss.signal import Array
from cbss.signal.assignment import best_orders
from cbss.signal.spans import covered

_FEWEST_FRAMES = 10


def shares_while_alone(alone: Array, levels: Array) -> Array:
    """Return each track's mean share of the power while each talker speaks, (talker, track).

    `alone` (talker, frame) says who speaks alone, and `levels` (track, frame) are powers.
    """
    shares = levels / (levels.sum(axis=0) + 1e-30)
    return alone @ shares.T / (alone.sum(axis=1, keepdims=True) + 1)


def match_talkers(alone: Array, levels: Array) -> list[int]:
    """Return each talker's track. Talkers share tracks only if there are too few.

    A track with a loud machine has a large share whoever speaks, so only the rise counts.
    """
    scores = shares_while_alone(alone, levels) - shares_while_alone(~alone, levels)
    square = np.zeros((max(scores.shape),) * 2)
    square[: len(alone), : len(levels)] = scores
    matched = best_orders(square[None])[0].tolist()
    pairs = zip(matched, scores, strict=False)
    return [n if n < len(levels) else int(row.argmax()) for n, row in pairs]


def isolation_frames(
    talkers: Sequence[Talker], diarization: Diarization, times: Array
) -> tuple[Array, Array] | None:
    """Say when a track's talkers speak alone, and when only others do, unless either is rare."""
    voices, together = diarization.speaking(times).sum(axis=0), Talker.of_all(talkers)
    own = covered(together.speaks, times) & (voices == 1)
    others = ~together.is_near(times) & (voices > 0)
    return (own, others) if min(own.sum(), others.sum()) >= _FEWEST_FRAMES else None
