"""Whether anybody changes place: one seat gives way to another."""

from itertools import combinations, pairwise

import numpy as np

from cbss.diarization.parameters import DIFFUSE, FEWEST_AT_A_SEAT, SAME_SEAT, STEADINESS
from cbss.diarization.spatial_clusters import likeness
from cbss.diarization.speakers import SpeakerCluster
from cbss.diarization.turns import Movement
from cbss.signal import Array
from cbss.signal.smoothing import moving_average
from cbss.signal.spans import Spans, runs

_SHORTEST_SCENE = 7  # Seconds.
_PURE = 0.9  # A seat has given way if the other leads this share of the frames around.


def movement_of(people: list[SpeakerCluster], step: float, *, is_conversation: bool) -> Movement:
    """Say what moved.

    In a conversation only a person's own seats count, for anybody may fall silent as another
    begins. Where all talk at once voices are hard to tell, and any seat that falls silent was left.
    """
    seated = [person for person in people if person.whole.steadiness > DIFFUSE]
    groups = [[person] for person in seated] if is_conversation else [seated] * bool(seated)
    rivals = list(map(_seats, groups))
    handovers = [
        (frame * step, a, b)
        for group in rivals
        for a, b in combinations(group, 2)
        for frame in _handovers(a, b)
    ]
    moments = [0.0]
    for time in sorted(time for time, *_ in handovers):
        moments += [time] * (time - moments[-1] > _SHORTEST_SCENE)
    scenes: dict[tuple[bool, ...], Spans] = {}
    for start, stop in pairwise([*moments, np.inf]):
        counts = [
            [np.ptp(np.searchsorted(seat * step, [start, stop])) for seat in pair]
            for _, *pair in handovers
        ]
        taken = tuple(
            bool(own > max(FEWEST_AT_A_SEAT / 2, sum(c) / 4)) for c in counts for own in c
        )
        spans = scenes.setdefault(taken, [])
        spans.append((spans.pop()[0] if spans and spans[-1][1] == start else start, stop))
    return Movement(tuple(scenes.values()))


def _seats(people: list[SpeakerCluster]) -> list[Array]:
    """Return the frames of each chain of places that are alike."""
    places = [place for person in people for place in person.plain_places]
    places.sort(key=lambda place: -len(place.frames))
    least = np.interp(np.mean([one.whole.steadiness for one in people]), STEADINESS, SAME_SEAT)
    chains = np.arange(len(places))
    for number, row in enumerate(likeness(places)[1:], 1):
        is_alike, is_large = row[:number] > least, len(places[number].frames) >= FEWEST_AT_A_SEAT
        # A small place may be two talkers at once. It joins one chain, and links none.
        linked = is_alike & (is_large | (row[:number] == row[:number].max()))
        chains[np.isin(chains, chains[:number][linked])] = number
    frames = (
        np.concatenate([places[n].frames for n in np.flatnonzero(chains == chain)])
        for chain in np.unique(chains)
    )
    return [np.sort(own) for own in frames if len(own) >= FEWEST_AT_A_SEAT]


def _handovers(a: Array, b: Array) -> list[float]:
    """Return the frames at which a long run of one seat's frames turns into one of the other's."""
    frames = np.append(a, b)
    order = np.argsort(frames, kind="stable")
    frames, signs = frames[order], np.where(order < len(a), 1.0, -1.0)
    width = FEWEST_AT_A_SEAT | 1
    lead = moving_average(signs, width)
    pure = sorted((*run, side) for side in (-1, 1) for run in runs(side * lead > 2 * _PURE - 1))
    found = []
    for (_, stop, side), (start, _, next_side) in pairwise(pure):
        if side != next_side and start - stop < 2 * width:
            last = stop + int(np.cumsum(side * signs[stop:start]).argmax())
            found.append(float(frames[last : last + 2].mean()))
    return found
