"""Join places into people.

Two are one person if they are nearly the same place and talk runs from one into the other, or
if they have one voice and one is heard only after the other.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from cbss.diarization import parameters
from cbss.diarization.close_microphones import owner_odds
from cbss.diarization.spatial_clusters import SpatialCluster, likeness
from cbss.diarization.voices import Voice
from cbss.signal import Array
from cbss.signal.smoothing import moving_average

_MOST_PLACES = 12  # Of one person. More are joined, the most alike first.
_MOST_APART = 20  # People who are kept apart though they are likely one, for later talk to tell.
_RECENT = 4000  # Frames. A person's latest two minutes of talk tell how they take turns.
_WORD, _PHRASE, _STRETCH = 15, 48, 2800  # Frames.


@dataclass(frozen=True, eq=False, kw_only=True)
class SpeakerCluster:
    """Somebody, as far as they were heard."""

    keys: frozenset[tuple[int, int]]  # The section and the number of each place that was joined.
    places: tuple[SpatialCluster, ...]
    voice: Voice
    level_sums: Array  # Of `Points.levels`, over the frames that they lead.
    is_several: bool = False  # Joined by their place or their microphone, though two voices.

    def __add__(self, other: "SpeakerCluster") -> "SpeakerCluster":
        places = [*self.places, *other.places]
        while len(places) > _MOST_PLACES:
            first, second = divmod(int(np.triu(likeness(places) + 2, 1).argmax()), len(places))
            places[first] += places.pop(second)
        return SpeakerCluster(
            keys=self.keys | other.keys,
            places=tuple(places),
            voice=self.voice + other.voice,
            level_sums=self.level_sums + other.level_sums,
            is_several=self.is_several or other.is_several,
        )

    @cached_property
    def whole(self) -> SpatialCluster:
        """All their places as one."""
        return sum(self.places[1:], self.places[0])

    @cached_property
    def plain_places(self) -> list[SpatialCluster]:
        """Those that lead for a word. A smaller one may be two talkers at once, and like both."""
        least = min(_WORD, max(len(place.frames) for place in self.places))
        return [place for place in self.places if len(place.frames) >= least]

    @property
    def levels(self) -> Array:
        """Their level at each microphone, in dB."""
        return self.level_sums / len(self.whole.frames)

    @cached_property
    def is_talker(self) -> bool:
        """Whether they said enough to be counted."""
        in_a_row = _most_within(self.whole.frames, _PHRASE)
        has_voice = self.voice.frames >= parameters.FEWEST_VOICED
        return has_voice and in_a_row >= parameters.FEWEST_IN_A_ROW


def evidence(a: SpeakerCluster, b: SpeakerCluster) -> dict[str, float]:
    """Return what speaks for and against two being one person."""
    nearest = likeness(a.plain_places, b.plain_places).max()
    steadiness = (a.whole.steadiness + b.whole.steadiness) / 2
    colours, pitches = a.voice.distances(b.voice)
    few, many = sorted((person.whole.frames[-_RECENT:] for person in (a, b)), key=len)
    first, last = many[len(many) // 30], many[-1 - len(many) // 30]
    around = np.searchsorted(many, few + _WORD) - np.searchsorted(many, few - _WORD)
    return {
        "always": 1.0,
        "nearest_places": np.log(1.02 - nearest),
        "unsteadiness": np.log(1.02 - steadiness),
        "beyond_sway": max(np.log((1.005 - nearest) / (1.005 - steadiness)) - 1, 0),
        "colours": np.log(colours + 0.2),
        "pitches": min(pitches, 3),
        "size": np.log(len(few)),
        "handovers": np.log1p(_most_handovers(few, many)),
        "within": np.count_nonzero((few > first) & (few < last)) / len(few),
        "mingled": np.count_nonzero(around > 3) / len(few),
    }


def _most_handovers(a: Array, b: Array) -> int:
    """Count how often talk goes from one to the other, in the stretch where it does so most.

    Over the whole recording, length alone would part two postures of one person.
    """
    frames = np.append(a, b)
    order = np.argsort(frames, kind="stable")
    lead = moving_average(np.where(order < len(a), 1.0, -1.0), _WORD)
    is_plain = np.abs(lead) > 0.3
    moments = frames[order][is_plain][1:][np.diff(lead[is_plain] > 0)]
    return _most_within(moments, _STRETCH)


def _most_within(frames: Array, span: int) -> int:
    return int((np.searchsorted(frames, frames + span) - np.arange(len(frames))).max(initial=0))


def log_odds(facts: dict[str, float]) -> float:
    """Return the log odds that two are one person."""
    ways = (parameters.ONE_PLACE, parameters.MOVED)
    return max(sum(weight * facts[key] for key, weight in way.items()) for way in ways)


class AgglomerativeClustering:
    """Joins people, the likeliest two first. `count` is the number that the user expects."""

    def __init__(self, count: int | None, *, is_close: bool) -> None:
        self._count, self._is_close = count, is_close
        self._for_fewer = parameters.ODDS_FOR_IDLE if is_close else parameters.ODDS_FOR_FEWER
        self._known: dict[tuple[SpeakerCluster, SpeakerCluster], float] = {}

    def surely(self, people: list[SpeakerCluster]) -> list[SpeakerCluster]:
        """Join those of whom there is no doubt, and forget who said too little to matter."""
        while len(people) > 1:
            a, b = max(combinations(people, 2), key=self._odds)
            is_small = not (a.is_talker and b.is_talker)
            is_crowded = len(people) > _MOST_APART
            is_needed = sum(person.is_talker for person in people) <= (self._count or 0)
            sure = max(self._for_fewer * is_needed, parameters.SURELY_ONE)
            if self._odds((a, b)) < (0 if is_small or is_crowded else sure):
                break
            people = _joined(people, a, b)
        self._known = {pair: self._odds(pair) for pair in combinations(people, 2)}
        return [
            p
            for p in people
            if p.is_talker or max(p.keys)[0] == max(max(q.keys)[0] for q in people)
        ]

    def likely(self, people: list[SpeakerCluster]) -> tuple[list[SpeakerCluster], float]:
        """Join for as long as two are likely one. Return the talkers, and the narrowest decision.

        The count decides where the sound leaves a doubt. A decision against the sound is below 0.
        """
        narrowest = np.inf
        while len(people) > 1:
            talkers = [person for person in people if person.is_talker]
            needed = 0.0
            if self._count:
                is_over = len(talkers) > self._count
                needed = parameters.ODDS_FOR_MORE if is_over else self._for_fewer
            margins = {
                (a, b): self._odds((a, b)) - needed * (a.is_talker and b.is_talker)
                for a, b in combinations(people, 2)
            }
            a, b = max(margins, key=margins.__getitem__)
            if margins[a, b] < 0:
                apart = (-self._odds(pair) for pair in combinations(talkers, 2))
                return talkers, min([narrowest, *apart])
            if a.is_talker and b.is_talker:
                narrowest = min(narrowest, self._odds((a, b)))
            people = _joined(people, a, b)
        return [person for person in people if person.is_talker], narrowest

    def with_remarks(
        self, talkers: list[SpeakerCluster], remarks: list[SpeakerCluster]
    ) -> list[SpeakerCluster]:
        """Give each remark's key to the talker who likely made it. It changes nobody's place."""
        keys = {talker: talker.keys for talker in talkers}
        for remark in remarks if talkers else ():
            if not any(remark.keys <= talker.keys for talker in talkers):
                likeliest = max(talkers, key=lambda talker: self._odds((talker, remark)))
                if self._odds((likeliest, remark)) >= 0:
                    keys[likeliest] |= remark.keys
        return [replace(talker, keys=own) for talker, own in keys.items()]

    def _odds(self, pair: tuple[SpeakerCluster, SpeakerCluster]) -> float:
        if pair not in self._known:
            owners = owner_odds(*(person.levels for person in pair)) if self._is_close else 0
            self._known[pair] = log_odds(evidence(*pair)) + owners
        return self._known[pair]


def _joined(
    people: list[SpeakerCluster], a: SpeakerCluster, b: SpeakerCluster
) -> list[SpeakerCluster]:
    both = a + b
    if min(len(a.whole.frames), len(b.whole.frames)) > _PHRASE:
        facts = evidence(a, b)
        if log_odds(facts) < 0 or facts["colours"] + facts["pitches"] > parameters.TWO_VOICES:
            both = replace(both, is_several=True)
    return [*(person for person in people if person not in (a, b)), both]
