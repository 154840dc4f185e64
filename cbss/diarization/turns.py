"""Who the talkers are, when each speaks, and how sure that is: the pipeline's second value."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from cbss.diarization import parameters
from cbss.errors import ConfigError
from cbss.settings.limits import MOST_SOURCES
from cbss.signal import Array
from cbss.signal.spans import STEP, Spans, covered, runs


class Dispute(NamedTuple):
    """A span in seconds where the user's turns and the sound disagree, and how they do."""

    start: float
    stop: float
    words: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Talker:
    """One person's turns, or the spans of a stray sound, as (turn, start and stop) in seconds."""

    speaks: Array
    may_speak: Array  # The same turns, and also the spans where the sound left a doubt.
    name: str | None = None  # From the user's labels.
    microphone: int | None = None  # Their own, if the microphones are close.
    voices: int = 1  # Several people may share a close microphone.

    @classmethod
    def of_all(cls, talkers: Sequence["Talker"]) -> Self:
        """Return the turns of several as one's. An empty group may speak at any time."""
        speaks = np.concatenate([np.zeros((0, 2)), *(talker.speaks for talker in talkers)])
        may_speak = np.concatenate([t.may_speak for t in talkers] or [np.array([[0, np.inf]])])
        return cls(speaks=speaks, may_speak=may_speak)

    def is_near(self, times: Array) -> Array:
        """Say which times are in a turn, or so near to one that its sound is no surprise."""
        return covered(self.speaks, times, parameters.REVERBERATION, parameters.REVERBERATION)

    def later(self, seconds: float) -> Self:
        """Return this talker with every turn so much later."""
        speaks, may_speak = ((spans + seconds).clip(0) for spans in (self.speaks, self.may_speak))
        return replace(self, speaks=speaks, may_speak=may_speak)


@dataclass(frozen=True, eq=False, kw_only=True)
class Diarization:
    """The talkers of a recording, and the confidence in their turns.

    What to do with turns of low confidence is the plan's decision.
    """

    talkers: tuple[Talker, ...] = ()
    stray_sounds: tuple[Talker, ...] = ()  # Sources that are no voice, and so no overlap.
    seatings: tuple[Spans, ...] = ()  # The spans of each seating arrangement.
    # Near 1 if one person talks at a time, 0 if several do at once, and NaN if noise hides which.
    persistence: float = np.nan
    steadiness: float = 1  # Near 1 if every source keeps still, and lower if somebody walks.
    confidence: float = np.inf  # In the number of talkers: the log odds of the closest decision.
    may_have_dropped_voice: bool = False  # Some stray sound is nearly as likely a voice.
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
        """Return the turns of `count` groups of talkers. `groups` has each talker's group."""
        pairs = list(zip(self.talkers, groups, strict=True))
        members = ([talker for talker, group in pairs if group == n] for n in range(count))
        talkers = tuple(map(Talker.of_all, members))
        return Diarization(talkers=talkers, stray_sounds=self.stray_sounds)

    def speaking(self, times: Array) -> Array:
        """Say who speaks at some times, (talker, time)."""
        rows = [covered(talker.speaks, times) for talker in self.talkers]
        return np.array(rows, bool).reshape(len(rows), len(times))

    def alone(self, times: Array) -> Array:
        """Say who speaks while nobody else does, (talker, time)."""
        speaking = self.speaking(times)
        return speaking & (speaking.sum(axis=0) == 1)

    def activity(self, times: Array, unsure: float = parameters.UNSURE_ACTIVITY) -> Array:
        """Return how likely each source's sound is at some times, from 0 to 1, (source, time).

        The sources are the talkers, and after them the stray sounds.
        """
        sources = (*self.talkers, *self.stray_sounds)
        values = np.zeros((len(sources), len(times)), np.float32)
        for row, talker in zip(values, sources, strict=True):
            for spans, after, value in (
                (talker.may_speak, parameters.REVERBERATION, parameters.REVERBERANT_ACTIVITY),
                (talker.may_speak, parameters.AFTER, unsure),
                (talker.speaks, parameters.AFTER, 1),
            ):
                row[covered(spans, times, parameters.BEFORE, after)] = value
        return values

    @cached_property
    def times(self) -> Array:
        """The middle of each frame, up to the end of the last turn or stray sound."""
        sources = (*self.talkers, *self.stray_sounds)
        end = max((source.speaks.max(initial=0) for source in sources), default=0)
        return np.arange(STEP / 2, end, STEP)

    @cached_property
    def talk_seconds(self) -> float:
        """For how long anybody talks."""
        return float(self.speaking(self.times).any(axis=0).sum()) * STEP

    @cached_property
    def solo_seconds(self) -> float:
        """For how long somebody typically talks alone: the mean over all such moments.

        A solo lasts until somebody else speaks. Its pauses do not end it, and do not count.
        """
        is_speech = self.speaking(self.times).any(axis=0)
        solos = [b - a for own in self.alone(self.times[is_speech]) for a, b in runs(own)]
        return float(np.average(solos, weights=solos)) * STEP if solos else 0.0

    @property
    def changes(self) -> list[float]:
        """The times at which somebody changes place."""
        return sorted(start for spans in self.seatings for start, _ in spans)[1:]

    @property
    def takes_turns(self) -> bool:
        """Whether the solos are too long to be the gaps that people leave who talk at once."""
        return self.solo_seconds >= parameters.SOLO_SECONDS

    @property
    def is_clear(self) -> bool:
        """Whether the turns are the user's, or at least two talkers plainly take turns.

        Several who all talk at once can pass for one talker, or for one and a few interjections.
        So two must each be alone for some seconds.
        """
        seconds = self.alone(self.times).sum(axis=1) * STEP
        are_known = np.count_nonzero(seconds >= parameters.ENOUGH_SECONDS) > 1
        return self.is_given or (self.takes_turns and bool(are_known))

    @property
    def can_guide(self) -> bool:
        """Whether the turns are clear, or else the sound stays with a talker for long enough.

        Less persistence will do for several who keep their seats. Where nearly all their talk
        overlaps, the recording must also be long.
        """
        (for_one, for_many), talkers = parameters.PERSISTENT, len(self.talkers)
        if self.is_clear or (self.persistence > for_one and (talkers == 1 or self.takes_turns)):
            return True
        are_seated = talkers > 1 and self.steadiness > parameters.SEATED
        is_settled = self.talk_seconds >= parameters.SETTLED_SECONDS and not self.changes
        return are_seated and self.persistence > for_many and (self.takes_turns or is_settled)
