"""Find changes of seat: moments at which one place falls silent for good and another begins."""

from itertools import combinations, pairwise

import numpy as np

from cbss.diarization import parameters
from cbss.diarization.spatial_clusters import shapes_of, similarity
from cbss.diarization.speakers import SpeakerCluster
from cbss.signal import Array
from cbss.signal.smoothing import moving_average
from cbss.signal.spans import Spans, runs


def seatings_of(
    speakers: list[SpeakerCluster], step: float, *, takes_turns: bool
) -> tuple[Spans, ...]:
    """Return the spans of each seating arrangement.

    Where people take turns, only the seats of one speaker are compared, since anybody may fall
    silent as somebody else begins. Where all talk at once, a seat that falls silent has been left.
    """
    groups = [[speaker] for speaker in speakers] if takes_turns else [speakers]
    rivals = [_seats(group) for group in groups if group]
    handovers = [
        (frame * step, a, b)
        for group in rivals
        for a, b in combinations(group, 2)
        for frame in _handovers(a, b)
    ]
    moments = [0.0]
    for time in sorted(time for time, *_ in handovers):
        if time - moments[-1] > parameters.SHORTEST_SCENE:
            moments.append(time)
    scenes: dict[tuple[bool, ...], Spans] = {}
    for start, stop in pairwise([*moments, np.inf]):
        counts = [
            [np.ptp(np.searchsorted(seat * step, [start, stop])) for seat in pair]
            for _, *pair in handovers
        ]
        least = parameters.SEAT_FRAMES / 2
        taken = tuple(bool(own > max(least, sum(pair) / 4)) for pair in counts for own in pair)
        spans = scenes.setdefault(taken, [])
        spans.append((spans.pop()[0] if spans and spans[-1][1] == start else start, stop))
    return tuple(scenes.values())


def _seats(speakers: list[SpeakerCluster]) -> list[Array]:
    """Return the frames of each seat, which is a chain of similar clusters."""
    clusters = [cluster for speaker in speakers for cluster in speaker.places]
    clusters.sort(key=lambda cluster: -len(cluster.frames))
    steadiness = np.mean([one.whole.steadiness for one in speakers])
    least = np.interp(steadiness, parameters.STEADINESS, parameters.SAME_SEAT)
    chains = np.arange(len(clusters))
    for number, row in enumerate(similarity(shapes_of(clusters))[1:], 1):
        is_alike = row[:number] > least
        is_large = len(clusters[number].frames) >= parameters.SEAT_FRAMES + parameters.WORD_FRAMES
        # A small cluster may be two talkers at once. It joins one chain, and links none.
        linked = is_alike & (is_large | (row[:number] == row[:number].max()))
        chains[np.isin(chains, chains[:number][linked])] = number
    frames = (
        np.concatenate([clusters[n].frames for n in np.flatnonzero(chains == chain)])
        for chain in np.unique(chains)
    )
    return [np.sort(own) for own in frames if len(own) >= parameters.SEAT_FRAMES]


def _handovers(a: Array, b: Array) -> list[float]:
    """Return the frames at which a long run of one seat's frames turns into one of the other's."""
    frames = np.append(a, b)
    order = np.argsort(frames, kind="stable")
    frames, signs = frames[order], np.where(order < len(a), 1.0, -1.0)
    width = parameters.SEAT_FRAMES | 1
    lead = moving_average(signs, width)
    least = 2 * parameters.PURE_RUN - 1
    if np.median(np.abs(lead)) <= least:  # Both seats are taken, and a run is somebody's pause.
        return []
    pure = sorted((*run, side) for side in (-1, 1) for run in runs(side * lead > least))
    found = []
    for (_, stop, side), (start, _, next_side) in pairwise(pure):
        if side != next_side and start - stop < 2 * width:
            last = stop + int(np.cumsum(side * signs[stop:start]).argmax())
            found.append(float(frames[last : last + 2].mean()))
    return found
