"""Who the talkers are, when each speaks, and how sure that is: the pipeline's second value."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from cbss.diarization import parameters
from cbss.errors import ConfigError
from cbss.settings.limits import MOST_SOURCES
from cbss.signal import Array
from cbss.signal.spans import STEP, Spans, covered


class Dispute(NamedTuple):
    """A span in seconds where the user's turns and the sound disagree, and how they do."""

    start: float
    stop: float
    words: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Talker:
    """One person's turns, as (turn, start and stop) in seconds."""

    speaks: Array
    may_speak: Array  # The same turns, and also the spans where the sound left a doubt.
    name: str | None = None  # From the user's labels.
    microphone: int | None = None  # Their own, if the microphones are close.
    voices: int = 1  # Several people may share a close microphone.

    def later(self, seconds: float) -> Self:
        """Return this talker with every turn so much later."""
        speaks, may_speak = ((spans + seconds).clip(0) for spans in (self.speaks, self.may_speak))
        return replace(self, speaks=speaks, may_speak=may_speak)


@dataclass(frozen=True)
class Movement:
    """The spans of each scene. A scene is one seating arrangement."""

    scenes: tuple[Spans, ...] = ([(0.0, np.inf)],)

    @property
    def changes(self) -> list[float]:
        """The times at which somebody changes place."""
        return sorted(start for spans in self.scenes for start, _ in spans)[1:]


@dataclass(frozen=True, eq=False, kw_only=True)
class Diarization:
    """The talkers of a recording, and the confidence in their turns.

    The confidence is `solo_share`, `is_blurred`, `has_babble` and `is_count_doubtful`. What to do
    with turns of low confidence is the plan's decision.
    """

    talkers: tuple[Talker, ...] = ()
    movement: Movement = field(default_factory=Movement)
    is_count_doubtful: bool = False
    has_babble: bool = False  # So much diffuse speech that it hides the turns.
    is_given: bool = False  # The turns are the user's.
    doubts: tuple[str, ...] = ()  # Warnings about the user's turns.
    disputed: tuple[Dispute, ...] = ()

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

    def grouped(self, groups: Sequence[int], count: int) -> "Diarization":
        """Return the turns of `count` groups of talkers. `groups` has each talker's group.

        Nothing is known about an empty group, so it may speak at any time.
        """
        talkers = []
        for number in range(count):
            own = [t for t, group in zip(self.talkers, groups, strict=True) if group == number]
            speaks = np.concatenate([np.zeros((0, 2)), *(talker.speaks for talker in own)])
            may_speak = np.concatenate([t.may_speak for t in own] or [np.array([[0, np.inf]])])
            talkers.append(Talker(speaks=speaks, may_speak=may_speak))
        return Diarization(talkers=tuple(talkers))

    def speaking(self, times: Array) -> Array:
        """Say who speaks at some times, (talker, time)."""
        rows = [covered(talker.speaks, times) for talker in self.talkers]
        return np.array(rows, bool).reshape(len(rows), len(times))

    def alone(self, times: Array) -> Array:
        """Say who speaks while nobody else does, (talker, time)."""
        speaking = self.speaking(times)
        return speaking & (speaking.sum(axis=0) == 1)

    def activity(self, times: Array) -> Array:
        """Return how likely each talker's sound is at some times, from 0 to 1, (talker, time)."""
        values = np.zeros((len(self.talkers), len(times)), np.float32)
        for row, talker in zip(values, self.talkers, strict=True):
            for spans, after, value in (
                (talker.may_speak, parameters.REVERBERATION, parameters.REVERBERANT_ACTIVITY),
                (talker.may_speak, parameters.AFTER, parameters.UNSURE_ACTIVITY),
                (talker.speaks, parameters.AFTER, 1),
            ):
                row[covered(spans, times, parameters.BEFORE, after)] = value
        return values

    @cached_property
    def times(self) -> Array:
        """The middle of each frame, up to the end of the last turn."""
        end = max((talker.speaks.max(initial=0) for talker in self.talkers), default=0)
        return np.arange(STEP / 2, end, STEP)

    @property
    def solo_share(self) -> float:
        """The share of the speech in which one talker speaks alone."""
        return self._share_of_speech(self._voices == 1)

    @cached_property
    def is_conversation(self) -> bool:
        """Whether people talk alone for long enough to be known by it."""
        have_microphones = any(talker.microphone is not None for talker in self.talkers)
        least = parameters.CLOSE_SOLO_SHARE if have_microphones else parameters.SOLO_SHARE
        return self.solo_share > least

    @property
    def is_blurred(self) -> bool:
        """Whether this is a conversation only if the doubtful speech is left out.

        Loud noise hides soft words, and two who talk at once then seem to take turns.
        """
        possible = sum(covered(talker.may_speak, self.times) for talker in self.talkers)
        surely_alone = self._share_of_speech((self._voices == 1) & (possible <= 1))
        return self.is_conversation and surely_alone < parameters.SOLO_SHARE

    @cached_property
    def _voices(self) -> Array:
        """How many speak at each of the `times`."""
        return self.speaking(self.times).sum(axis=0)

    def _share_of_speech(self, flags: Array) -> float:
        return int(flags.sum()) / max(int(np.count_nonzero(self._voices)), 1)
