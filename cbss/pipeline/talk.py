"""Who speaks when in the written tracks, and the moments that the log and the report point at."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from cbss.pipeline.labels import Labels, LevelMeter
from cbss.pipeline.result import Result
from cbss.signal import Array
from cbss.signal.spans import covered, runs

LONGEST_SECONDS = 6.0
_ECHO_SECONDS = 0.4  # Around its turns, a track's sound is no surprise.
_OUTSIDE, _OUTSIDE_SECONDS = 0.01, 0.15  # Sound outside turns counts from this power and length.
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


@dataclass(frozen=True, eq=False, kw_only=True)
class Talk:
    """The tracks' turns and powers (track, frame). `talkers` are the tracks that turns guided."""

    names: Sequence[str]
    labels: Labels
    levels: Array
    step: float
    talkers: Sequence[int]

    @classmethod
    def of(cls, result: Result, meter: LevelMeter, files: Sequence[str]) -> Self:
        """Return the talk that a meter has heard. A track without a speaker has its file's name."""
        tracks, (levels, step) = result.verdict.tracks, meter.levels()
        return cls(
            names=[track.name or file for track, file in zip(tracks, files, strict=False)],
            labels=result.labels(meter),
            levels=levels,
            step=step,
            talkers=[n for n, track in enumerate(tracks) if track.talkers and result.is_guided],
        )

    @cached_property
    def spans(self) -> list[Array]:
        """Each track's turns, (turn, start and stop)."""
        turns = np.reshape(self.labels.turns, (-1, 3))
        return [turns[turns[:, 0] == n + 1, 1:] for n in range(len(self.names))]

    def outside_turns(self) -> list[Moment]:
        """Return where a track sounds outside its turns, the loudest first."""
        found = []
        for n in self.talkers:
            level, is_own = self.levels[n], self._speaking[n]
            is_near = covered(self.spans[n], self._times, _ECHO_SECONDS, _ECHO_SECONDS)
            usual = level[is_own].mean() if is_own.any() else np.inf
            words = f"{self.names[n]} has sound outside its turns"
            at = partial(Moment, words, tracks=(n,), advice=_OUTSIDE_ADVICE)
            found += [
                (level[a:b].sum() / usual, at(a * self.step, b * self.step))
                for a, b in runs((level > _OUTSIDE * usual) & ~is_near, self._steps(_ECHO_SECONDS))
                if b - a >= self._steps(_OUTSIDE_SECONDS)
            ]
        return [moment for _, moment in sorted(found, key=lambda pair: -pair[0])]

    def solos(self) -> Iterator[Moment]:
        """Yield each track's longest stretch by itself, or else its longest turn."""
        for n, own in enumerate(self._speaking):
            is_alone = own & ~self._speaking[[m for m in self.talkers if m != n]].any(axis=0)
            if spans := runs(is_alone) or runs(own):
                a, b = max(spans, key=lambda span: span[1] - span[0])
                words = f"{self.names[n]} {'alone' if is_alone.any() else 'beside others'}"
                yield Moment(words, a * self.step, b * self.step, (n,), context=0.05)

    def longest_overlap(self) -> Iterator[Moment]:
        """Yield the longest overlap, if there is any."""
        if overlaps := runs(self._voices > 1):
            a, b = max(overlaps, key=lambda span: span[1] - span[0])
            tracks = tuple(n for n in self.talkers if self._speaking[n, a:b].any())
            words = "The longest overlap: " + " and ".join(self.names[n] for n in tracks)
            yield Moment(words, a * self.step, b * self.step, tracks)

    def shortest_turn(self) -> Iterator[Moment]:
        """Yield the shortest turn, which is the likeliest to be given to the wrong talker."""
        if turns := [turn for turn in self.labels.turns if turn.source - 1 in self.talkers]:
            source, start, stop = min(turns, key=lambda turn: turn.stop - turn.start)
            words = f"The shortest turn, so the least certain: {self.names[source - 1]}"
            yield Moment(words, start, stop, (source - 1,))

    @cached_property
    def _times(self) -> Array:
        return (np.arange(self.levels.shape[1]) + 0.5) * self.step

    @cached_property
    def _speaking(self) -> Array:
        return np.array([covered(spans, self._times) for spans in self.spans])

    @cached_property
    def _voices(self) -> Array:
        return self._speaking[list(self.talkers)].sum(axis=0)

    def _steps(self, seconds: float) -> int:
        return round(seconds / self.step)
