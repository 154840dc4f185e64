"""The second step of diarization: join the sections' speakers, by agglomerative clustering."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, compress

import numpy as np

from cbss.diarization import parameters
from cbss.diarization.overlap import without_overlap
from cbss.diarization.segmentation import Segmentation
from cbss.diarization.speakers import Heard, SpeakerCluster, evidence, joined, log_odds
from cbss.signal import TINY


@dataclass(frozen=True, eq=False)
class Clustering:
    """The `sources` of a recording. Their keys say which of the sections' speakers each is."""

    sources: list[SpeakerCluster]
    # The log odds of the closest decision about their number. Below 0, it went against the sound.
    confidence: float = np.inf


def cluster(sections: Iterable[Segmentation], count: int | None, *, is_close: bool) -> Clustering:
    """Join the likeliest pair again and again, and split whoever is not surely one in the end.

    `count` decides where the sound leaves a doubt.
    """
    for_fewer = parameters.ODDS_FOR_IDLE if is_close else parameters.ODDS_FOR_FEWER

    @lru_cache(16 * parameters.CLUSTERS**2)
    def odds(a: SpeakerCluster, b: SpeakerCluster) -> float:
        # A cluster with no steady place is scraps of several sounds, and has no one kind.
        steadiness = max(min(a.whole.steadiness, b.whole.steadiness), 0)
        kinds = steadiness**2 * a.heard.traits.log_chance_of_one_kind(b.heard.traits)
        return log_odds(evidence(a, b)) + kinds

    def needed(a: SpeakerCluster, b: SpeakerCluster, talkers: int) -> float:
        if count:
            return parameters.ODDS_FOR_MORE if talkers > count else for_fewer
        return -parameters.ODDS_BY_SIZE * abs(np.log(len(a.whole.frames) / len(b.whole.frames)))

    speakers = list[SpeakerCluster]()
    for section in sections:  # To compare all pairs of an hour's speakers would take too long.
        talkers = [speaker for speaker in speakers if speaker.is_talker]
        words = [s for s in speakers if s.has_voice and not s.is_talker][-parameters.CLUSTERS :]
        speakers = _agglomerate([*talkers, *words, *section.speakers], odds, needed)

    sources, lowest = without_overlap([s for s in speakers if s.is_talker], sections), np.inf
    brief = [s for s in speakers if s.has_voice and not (s in sources or s.has_phrases)]
    if not all(speaker.heard.traits.is_stray for speaker in brief):
        lowest = 0  # Those words may be somebody's who is hardly ever alone.
    for source in list(sources):
        if halves := _halves(source.parts):
            lowest = min(lowest, odds(*halves))
            least = needed(*halves, len(sources) + 1) if count else parameters.DOUBTFUL
            if odds(*halves) < least:
                sources = [*(other for other in sources if other is not source), *halves]
                sources = sources if count else without_overlap(sources, sections)
    return Clustering(sources, min([lowest, *(-odds(*two) for two in combinations(sources, 2))]))


def _halves(parts: Sequence[Heard]) -> tuple[SpeakerCluster, SpeakerCluster] | None:
    """Cut a speaker along the main axis of their places, if that leaves two talkers.

    A join may be wrong that was made when little had been heard. The halves know all.
    """
    places = [part.place.shape[0] / (np.linalg.norm(part.place.shape[0]) + TINY) for part in parts]
    sizes = np.array([len(part.place.frames) for part in parts])
    centred = (places - np.average(places, axis=0, weights=sizes)) * np.sqrt(sizes)[:, None]
    side = np.linalg.eigh(centred @ centred.T)[1][:, -1] > 0
    a, b = (SpeakerCluster(tuple(compress(parts, own))) for own in (side, ~side))
    return (a, b) if all(half.parts and half.is_talker for half in (a, b)) else None


def _agglomerate(
    speakers: list[SpeakerCluster],
    odds: Callable[[SpeakerCluster, SpeakerCluster], float],
    needed: Callable[[SpeakerCluster, SpeakerCluster, int], float],
) -> list[SpeakerCluster]:
    """Join pairs while any has the odds that it needs."""
    while len(speakers) > 1:
        talkers = sum(speaker.is_talker for speaker in speakers)
        margins = {
            (a, b): odds(a, b) - (needed(a, b, talkers) if a.is_talker and b.is_talker else 0)
            for a, b in combinations(speakers, 2)
        }
        a, b = max(margins, key=margins.__getitem__)
        if margins[a, b] < 0:
            break
        speakers = [*(speaker for speaker in speakers if speaker not in (a, b)), joined(a, b)]
    return speakers
