"""Join places into people.

Two are one person if they are nearly the same place and talk runs from one into the other, or
if they have one voice and one is heard only after the other.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations

import numpy as np

from cbss.signal import Array
from cbss.signal.smoothing import moving_average
from cbss.turns import thresholds
from cbss.turns.owners import owner_odds
from cbss.turns.places import Place, likeness
from cbss.turns.voices import Voice

_MOST_PLACES = 12  # Of one person. More are joined, the most alike first.
_RECENT = 4000  # Frames. A person's latest two minutes of talk tell how they take turns.
_WORD, _PHRASE = 15, 48  # Frames.


@dataclass(frozen=True, eq=False, kw_only=True)
class Person:
    """Somebody, as far as they were heard."""

    keys: frozenset[tuple[int, int]]  # The section and the number of each place that was joined.
    places: tuple[Place, ...]
    voice: Voice
    level_sums: Array  # Of `Points.levels`, over the frames that they lead.

    def __add__(self, other: "Person") -> "Person":
        places = [*self.places, *other.places]
        while len(places) > _MOST_PLACES:
            first, second = divmod(int(np.triu(likeness(places) + 2, 1).argmax()), len(places))
            places[first] += places.pop(second)
        return Person(
            keys=self.keys | other.keys,
            places=tuple(places),
            voice=self.voice + other.voice,
            level_sums=self.level_sums + other.level_sums,
        )

    @cached_property
    def whole(self) -> Place:
        """All their places as one."""
        return sum(self.places[1:], self.places[0])

    @property
    def levels(self) -> Array:
        """Their level at each microphone, in dB."""
        return self.level_sums / len(self.whole.frames)

    @cached_property
    def is_talker(self) -> bool:
        """Whether they said enough to be counted."""
        frames = self.whole.frames
        in_a_row = np.searchsorted(frames, frames + _PHRASE) - np.arange(len(frames))
        has_voice = self.voice.frames >= thresholds.FEWEST_VOICED
        return bool(has_voice and in_a_row.max() >= thresholds.FEWEST_IN_A_ROW)


def evidence(a: Person, b: Person) -> dict[str, float]:
    """Return what speaks for and against two being one person."""
    alike = likeness([*a.places, *b.places, a.whole, b.whole])
    nearest = alike[: len(a.places), len(a.places) : -2].max()
    colours, pitches = a.voice.distances(b.voice)
    few, many = sorted((person.whole.frames[-_RECENT:] for person in (a, b)), key=len)
    is_few = np.argsort(np.append(few, many), kind="stable") < len(few)
    lead = moving_average(np.where(is_few, 1.0, -1.0), _WORD)
    first, last = many[len(many) // 30], many[-1 - len(many) // 30]
    around = np.searchsorted(many, few + _WORD) - np.searchsorted(many, few - _WORD)
    return {
        "always": 1.0,
        "nearest_places": np.log(1.02 - nearest),
        "whole_places": alike[-1, -2],
        "unsteadiness": np.log(1.02 - (a.whole.steadiness + b.whole.steadiness) / 2),
        "colours": np.log(colours + 0.2),
        "pitches": min(pitches, 3),
        "size": np.log(len(few)),
        "handovers": np.log1p(np.count_nonzero(np.diff(lead[np.abs(lead) > 0.3] > 0))),
        "within": np.count_nonzero((few > first) & (few < last)) / len(few),
        "mingled": np.count_nonzero(around > 3) / len(few),
    }


def log_odds(facts: dict[str, float]) -> float:
    """Return the log odds that two are one person."""
    ways = (thresholds.ONE_PLACE, thresholds.MOVED)
    return max(sum(weight * facts[key] for key, weight in way.items()) for way in ways)


def join(people: list[Person], count: int | None, *, is_close: bool) -> tuple[list[Person], float]:
    """Join for as long as two are likely one. Return the talkers, and the narrowest decision.

    `count` is the number that the user expects. It decides where the sound leaves a doubt.
    """

    @cache
    def odds(a: Person, b: Person) -> float:
        return log_odds(evidence(a, b)) + (owner_odds(a.levels, b.levels) if is_close else 0)

    narrowest = np.inf
    while len(people) > 1:
        talkers, needed = sum(person.is_talker for person in people), 0.0
        if count:
            needed = thresholds.ODDS_FOR_MORE if talkers > count else thresholds.ODDS_FOR_FEWER
        margins = {
            (a, b): odds(a, b) - needed * (a.is_talker and b.is_talker)
            for a, b in combinations(people, 2)
        }
        a, b = max(margins, key=margins.__getitem__)
        if margins[a, b] < 0:
            apart = (-m for pair, m in margins.items() if all(one.is_talker for one in pair))
            narrowest = min([narrowest, *apart])
            break
        if a.is_talker and b.is_talker:
            narrowest = min(narrowest, margins[a, b])
        people = [*(person for person in people if person not in (a, b)), a + b]
    odds.cache_clear()
    return [person for person in people if person.is_talker], narrowest
