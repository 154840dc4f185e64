"""What this layer hands on: who the talkers are, and when each speaks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from cbss.diarization.parameters import ALONE, ALONE_UP_CLOSE
from cbss.errors import ConfigError
from cbss.settings.limits import MOST_SOURCES
from cbss.signal import Array
from cbss.signal.spans import STEP, Spans, covered

# Seconds around a turn that belong to it: a soft first sound, a soft last one, and the room's echo.
_BEFORE, _AFTER, _ECHO = 0.08, 0.12, 0.32
_UNSURE, _FAINT = 0.3, 0.05


class Turn(NamedTuple):
    """A stretch of speech: its source, counted from 1, and its span in seconds."""

    source: int
    start: float
    stop: float


class Dispute(NamedTuple):
    """A span in seconds where the user's turns and the sound disagree, and how they do."""

    start: float
    stop: float
    words: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Talker:
    """One person. Spans are (span, start and stop) in seconds."""

    speaks: Array
    may_speak: Array  # Also where the sound left a doubt.
    name: str | None = None  # The user's.
    microphone: int | None = None  # Their own, among close microphones.
    voices: int = 1  # Several may share it.

    def later(self, seconds: float) -> Self:
        """Return this talker with every turn so much later."""
        speaks, may_speak = ((spans + seconds).clip(0) for spans in (self.speaks, self.may_speak))
        return replace(self, speaks=speaks, may_speak=may_speak)


@dataclass(frozen=True)
class Movement:
    """The spans of each arrangement of places."""

    scenes: tuple[Spans, ...] = ([(0.0, np.inf)],)

    @property
    def changes(self) -> list[float]:
        """The moments at which somebody changes place."""
        return sorted(start for spans in self.scenes for start, _ in spans)[1:]


@dataclass(frozen=True, eq=False, kw_only=True)
class Diarization:
    """The talkers of a recording. `doubts` are warnings about them."""

    talkers: tuple[Talker, ...] = ()
    movement: Movement = field(default_factory=Movement)
    doubts: tuple[str, ...] = ()
    disputed: tuple[Dispute, ...] = ()
    is_count_doubtful: bool = False
    is_given: bool = False  # By the user.

    @classmethod
    def given(cls, labels: Iterable[tuple[str, float, float]]) -> Self:
        """Return the turns of some labels: each a name, a start and a stop."""
        spans: dict[str, Spans] = {}
        for name, start, stop in sorted(labels, key=lambda label: label[1:]):
            if not 0 <= start < stop < np.inf:
                raise ConfigError(f"a turn of {name[:60]!r} runs from {start} to {stop} s")
            spans.setdefault(name, []).append((start, stop))
        if not 1 <= len(spans) <= MOST_SOURCES:
            raise ConfigError(
                f"the turns name {len(spans)} speakers, and cbss takes 1 to {MOST_SOURCES}; "
                "a label's text is its speaker's name"
            )
        talkers = (
            Talker(speaks=np.array(own), may_speak=np.array(own), name=name)
            for name, own in spans.items()
        )
        return cls(talkers=tuple(talkers), is_given=True)

    def regrouped(self, groups: Sequence[int | None], count: int) -> Self:
        """Return `count` talkers, each of those with their number in `groups`.

        Of one that nobody stands for nothing is known, so they may speak at any time.
        """
        talkers = []
        for number in range(count):
            own = [t for t, group in zip(self.talkers, groups, strict=True) if group == number]
            speaks = np.concatenate([np.zeros((0, 2)), *(talker.speaks for talker in own)])
            may_speak = np.concatenate([t.may_speak for t in own] or [np.array([[0, np.inf]])])
            name = " & ".join(talker.name for talker in own if talker.name) or None
            talkers.append(Talker(speaks=speaks, may_speak=may_speak, name=name))
        return replace(self, talkers=tuple(talkers))

    def by_track(self) -> Self:
        """Return one talker for each close microphone that has any, or else these talkers."""
        owned = sorted({t.microphone for t in self.talkers if t.microphone is not None})
        if not owned:
            return self
        return self.regrouped([owned.index(t.microphone or 0) for t in self.talkers], len(owned))

    def speaking(self, times: Array) -> Array:
        """Say who speaks at some times, (talker, time)."""
        rows = [covered(talker.speaks, times) for talker in self.talkers]
        return np.array(rows, bool).reshape(len(rows), len(times))

    def activity(self, times: Array) -> Array:
        """Return how likely each talker's sound is at some times, from 0 to 1, (talker, time)."""
        values = np.zeros((len(self.talkers), len(times)), np.float32)
        for row, talker in zip(values, self.talkers, strict=True):
            row[covered(talker.may_speak, times, _BEFORE, _ECHO)] = _FAINT
            row[covered(talker.may_speak, times, _BEFORE, _AFTER)] = _UNSURE
            row[covered(talker.speaks, times, _BEFORE, _AFTER)] = 1
        return values

    def alone(self, times: Array) -> Array:
        """Say who speaks while nobody else does, (talker, time)."""
        speaking = self.speaking(times)
        return speaking & (speaking.sum(axis=0) == 1)

    @cached_property
    def times(self) -> Array:
        """The middle of each step, up to the end of the last turn."""
        end = max((talker.speaks.max(initial=0) for talker in self.talkers), default=0)
        return np.arange(STEP / 2, end, STEP)

    @cached_property
    def _voices(self) -> Array:
        """How many speak at each of the `times`."""
        return self.speaking(self.times).sum(axis=0)

    @cached_property
    def is_conversation(self) -> bool:
        """Whether people talk alone for long enough to be known by it."""
        least = ALONE_UP_CLOSE if self.by_track() is not self else ALONE
        return bool(np.count_nonzero(self._voices == 1) > least * np.count_nonzero(self._voices))

    @property
    def is_blurred(self) -> bool:
        """Whether this is a conversation only by leaving out the speech that is in doubt.

        Loud noise hides soft words, and two who talk at once then seem to take turns.
        """
        possible = sum(covered(talker.may_speak, self.times) for talker in self.talkers)
        surely_alone = np.count_nonzero((self._voices == 1) & (possible <= 1))
        return self.is_conversation and bool(surely_alone < ALONE * np.count_nonzero(self._voices))
