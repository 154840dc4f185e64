"""Who speaks when in the written tracks, and the moments that the log and the report point at."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cbss.signal import Array
from cbss.signal.spans import STEP, covered, runs

LONGEST_SECONDS, _SHORTEST_SOLO = 6.0, 1.5
_OUTSIDE_ADVICE = (
    "You may hear a short word of this talker's, or another voice that leaks in; "
    "if it is another voice, silence this track there."
)


class Moment(NamedTuple):
    """A span in seconds, why to hear it, and the tracks (from 0) that it is about."""

    words: str
    start: float
    stop: float
    tracks: tuple[int, ...] = ()
    context: float = LONGEST_SECONDS / 2  # Seconds to be heard on each side, if there is room.
    advice: str = ""  # For a doubt or a fault: what the listener will hear, and what they can do.
    microphone: int | None = None  # A damaged one, from 0.

    @property
    def middle(self) -> float:
        """What an excerpt of it is centred on."""
        return (self.start + min(self.stop, self.start + LONGEST_SECONDS)) / 2

    def excerpt(self, longest: float, length: float) -> tuple[float, float]:
        """Return the start and the seconds of its excerpt, within a recording's `length`."""
        seconds = min(self.stop - self.start + 2 * self.context, longest)
        return min(max(self.middle - seconds / 2, 0), length - seconds), seconds


class Turn(NamedTuple):
    """A stretch of speech: its span in seconds, its track counted from 1, and its speaker."""

    start: float
    stop: float
    source: int
    speaker: str

    def within(self, seconds: float) -> "Turn":
        """Return it cut to a recording's length, in whole milliseconds."""
        start, stop = (round(min(float(time), seconds), 3) for time in (self.start, self.stop))
        return self._replace(start=start, stop=stop)


@dataclass(frozen=True, eq=False, kw_only=True)
class Talk:
    """The turns of so many `tracks`. `talkers` are the tracks that turns guided."""

    names: Sequence[str]
    turns: Sequence[Turn]
    outside: Sequence[Turn]  # Where a track sounds, though it has no turn.
    tracks: int
    seconds: float
    talkers: Sequence[int]

    @cached_property
    def spans(self) -> list[Array]:
        """Each track's turns, (turn, start and stop)."""
        turns = np.reshape([turn[:3] for turn in self.turns], (-1, 3))
        return [turns[turns[:, 2] == n + 1, :2] for n in range(self.tracks)]

    def outside_turns(self) -> Iterator[Moment]:
        """Yield where a track sounds outside its turns, the longest first."""
        for start, stop, source, _ in sorted(self.outside, key=lambda turn: turn.start - turn.stop):
            words = f"{self.names[source - 1]} has sound outside its turns"
            yield Moment(words, start, stop, (source - 1,), advice=_OUTSIDE_ADVICE)

    def solos(self) -> Iterator[Moment]:
        """Yield each track's longest stretch by itself, if that is long enough to judge."""
        for n, own in enumerate(self._speaking):
            is_others = self._speaking[[m for m in self.talkers if m != n]].any(axis=0)
            spans = (np.flatnonzero(own[a:b]) + a for a, b in runs(np.logical_not(is_others)))
            frames = max(spans, key=len, default=np.zeros(0))  # Its pauses do not end a stretch.
            if len(frames) * STEP >= _SHORTEST_SOLO:
                start, stop = frames[0] * STEP, (frames[-1] + 1) * STEP
                yield Moment(f"{self.names[n]} alone", start, stop, (n,), context=0)

    def longest_overlap(self) -> Iterator[Moment]:
        """Yield the longest overlap, if there is any."""
        if overlaps := runs(self._speaking[list(self.talkers)].sum(axis=0) > 1):
            a, b = max(overlaps, key=lambda span: span[1] - span[0])
            tracks = tuple(n for n in self.talkers if self._speaking[n, a:b].any())
            words = "The longest overlap: " + " and ".join(self.names[n] for n in tracks)
            yield Moment(words, a * STEP, b * STEP, tracks)

    @cached_property
    def _speaking(self) -> Array:
        times = np.arange(STEP / 2, self.seconds, STEP)
        return np.array([covered(spans, times) for spans in self.spans])
