"""The second step of diarization: join the sections' speakers, by agglomerative clustering."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

import numpy as np

from cbss.diarization import parameters
from cbss.diarization.close_microphones import owner_odds
from cbss.diarization.overlap import without_overlap
from cbss.diarization.segmentation import Segmentation
from cbss.diarization.speakers import SpeakerCluster, evidence, joined, log_odds


@dataclass(frozen=True, eq=False)
class Clustering:
    """The `sources` of a recording. Their `keys` say which of the sections' speakers each is."""

    sources: list[SpeakerCluster]
    # The log odds of the closest decision about their number. Below 0, it went against the sound.
    confidence: float = np.inf


def cluster(sections: Iterable[Segmentation], count: int | None, *, is_close: bool) -> Clustering:
    """Join the likeliest pair again and again. `count` decides where the sound leaves a doubt."""
    for_fewer = parameters.ODDS_FOR_IDLE if is_close else parameters.ODDS_FOR_FEWER

    @lru_cache(16 * parameters.CLUSTERS**2)
    def odds(a: SpeakerCluster, b: SpeakerCluster) -> float:
        owners = owner_odds(a.levels, b.levels) if is_close else 0
        # A cluster with no steady place is scraps of several sounds, and has no one kind.
        steadiness = max(min(a.whole.steadiness, b.whole.steadiness), 0)
        kinds = steadiness**2 * a.traits.log_chance_of_one_kind(b.traits)
        return log_odds(evidence(a, b)) + owners + kinds

    def needed(a: SpeakerCluster, b: SpeakerCluster, talkers: int) -> float:
        if count:
            return parameters.ODDS_FOR_MORE if talkers > count else for_fewer
        return -parameters.ODDS_BY_SIZE * abs(np.log(len(a.whole.frames) / len(b.whole.frames)))

    speakers, confidence = list[SpeakerCluster](), np.inf
    for section in sections:  # To compare all pairs of an hour's speakers would take too long.
        talkers = [speaker for speaker in speakers if speaker.is_talker]
        words = [s for s in speakers if s.has_voice and not s.is_talker][-parameters.CLUSTERS :]
        speakers, lowest = _agglomerate([*talkers, *words, *section.speakers], odds, needed)
        confidence = min(confidence, lowest)
    sources = without_overlap([speaker for speaker in speakers if speaker.is_talker], sections)
    if any(s.has_voice and not (s.is_talker or s.traits.is_stray) for s in speakers):
        confidence = min(confidence, 0)  # Those words may be somebody's who is hardly ever alone.
    return Clustering(
        sources, min([confidence, *(-odds(*two) for two in combinations(sources, 2))])
    )


def _agglomerate(
    speakers: list[SpeakerCluster],
    odds: Callable[[SpeakerCluster, SpeakerCluster], float],
    needed: Callable[[SpeakerCluster, SpeakerCluster, int], float],
) -> tuple[list[SpeakerCluster], float]:
    """Join pairs while any has the odds that it needs. Also return the lowest of two talkers."""
    lowest = np.inf
    while len(speakers) > 1:
        talkers = sum(speaker.is_talker for speaker in speakers)
        margins = {
            (a, b): odds(a, b) - (needed(a, b, talkers) if a.is_talker and b.is_talker else 0)
            for a, b in combinations(speakers, 2)
        }
        a, b = max(margins, key=margins.__getitem__)
        if margins[a, b] < 0:
            break
        if a.is_talker and b.is_talker:
            lowest = min(lowest, odds(a, b))
        speakers = [*(speaker for speaker in speakers if speaker not in (a, b)), joined(a, b)]
    return speakers, lowest
