"""A recording that is ready to be separated: the first of the pipeline's five values.

Its `transforms` lead from the file to the samples that are separated, and `restore` leads the
separated tracks back. Two measures of time occur between those ends:

- A *time* is in seconds on the timeline that all channels share once they are aligned.
  Findings and turns have times.
- A *position* counts the samples of `blocks`, from which the gaps of digital silence are cut out.
"""

from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cbss.recording.damage.base import Mend
from cbss.recording.echo_cancellation import EchoCancellation, EchoPath
from cbss.recording.excerpts import Excerpts
from cbss.recording.findings import ABSENT, BY_DESIGN, LONGEST_BREATH, SPOILING, Finding
from cbss.recording.picked import Picked
from cbss.recording.repairs import Repairs
from cbss.recording.rig import Rig
from cbss.recording.roles import ChannelRoles, Role
from cbss.recording.shifts import Alignment, Shift, shifts_of
from cbss.recording.stand_ins import StandIns
from cbss.recording.survey import Survey
from cbss.recording.transform import Transform
from cbss.settings.limits import CHUNK_SECONDS
from cbss.signal import Array, Signal
from cbss.signal.windows import FADE_SECONDS

_CONTEXT_SECONDS = 1  # That a repair sees on each side of a chunk.


@dataclass(frozen=True, eq=False, kw_only=True)
class Recording:
    """The picked channels of some `audio`, and all that is known about them."""

    audio: Picked
    survey: Survey
    roles: ChannelRoles
    excerpts: Excerpts
    is_close: bool = False  # Each microphone is one source's own.
    is_speech: bool = True
    faults: tuple[Finding, ...] = ()
    mends: Mapping[str, Mend] | None = None  # By kind of fault. None if damage was not looked for.
    untouched: tuple[int, ...] = ()  # Channels that no repair may change.
    delays: tuple[Shift, ...] = ()  # They bring forward the channels that hear the others late.
    echoes: tuple[EchoPath, ...] = ()  # The echoes that the delays do not align.

    @property
    def rate(self) -> int:
        """Samples per second."""
        return self.audio.rate

    @property
    def channels(self) -> int:
        """The number of picked channels."""
        return self.audio.channels

    @property
    def numbers(self) -> tuple[int, ...]:
        """Each channel's place in the file, from 0."""
        return self.audio.numbers

    @property
    def seconds(self) -> float:
        """The length of the timeline."""
        return self.survey.length / self.rate

    @property
    def has_sound(self) -> bool:
        """Whether the microphones have enough sound to measure anything."""
        excerpts = self.excerpts
        return excerpts.seconds >= 1 and bool(excerpts.signal[self.roles.microphones].any())

    @property
    def findings(self) -> list[Finding]:
        """The faults, with the file's own channel numbers."""
        return [replace(fault, channel=self.numbers[fault.channel]) for fault in self.faults]

    @property
    def dual_mono(self) -> dict[int, int]:
        """The copy and the original in each file that is one microphone, saved as stereo."""
        return dict(filter(self.audio.is_stereo_file, self.roles.originals.items()))

    @property
    def rig(self) -> Rig:
        """What a later recording with the same microphones will have in common with this one."""
        return Rig(
            rate=self.rate,
            file_channels=self.audio.whole.channels,
            numbers=self.numbers,
            microphones=tuple(self.roles.microphones),
            repair=self.mends is not None,
            is_close=self.is_close,
            is_speech=self.is_speech,
            delays=tuple(shift for shift in self.delays if not shift.place),
        )

    @property
    def slips(self) -> list[Shift]:
        """The shifts that realign the channels that lost or gained samples."""
        return shifts_of(self.faults, self.rate)

    def transforms(self, mended: Container[int] | None = None) -> list[Transform]:
        """Return the steps from the file to `blocks`. `mended` limits repairs to some chunks."""
        mends = (self.mends or {}).items()
        own = (
            (mend, [f for f in self.faults if f.kind == kind and not f.is_left])
            for kind, mend in mends
        )
        repairs = Repairs(
            mends=tuple((mend, faults) for mend, faults in own if faults),
            offset=self.survey.offset,
            size=CHUNK_SECONDS * self.rate,
            context=_CONTEXT_SECONDS * self.rate,
            untouched=list(self.untouched),
            wanted=mended,
        )
        steps = [*self._aligning(), repairs]
        room = self.roles.microphones + self.roles.having(Role.PART_TIME)
        if absences := [f for f in self.faults if f.kind in ABSENT and f.channel in room]:
            steps.append(StandIns(absences, room, self.survey.powers, self.rate))
        return [*steps, self.survey.gaps]

    def blocks(self, mended: Container[int] | None = None) -> Iterator[Signal]:
        """Yield the samples that are separated: aligned, repaired, and without gaps."""
        return self._through(self.transforms(mended))

    def aligned_blocks(self) -> Iterator[Signal]:
        """Yield the samples on the shared timeline, without the cost of any repair."""
        return self._through(self._aligning())

    def restore(self, tracks: Iterable[Signal], microphones: Array) -> Iterator[Signal]:
        """Yield separated tracks with the timing that their `microphones` have in the file."""
        for transform in reversed(self.transforms()):
            tracks = transform.undo(tracks, microphones)
        return iter(tracks)

    def time_at(self, positions: Array) -> Array:
        """Return the times of some positions."""
        return self.survey.gaps.in_recording(positions) / self.rate

    def position_at(self, time: float) -> int:
        """Return the position of a time. A time in a gap has that of the next sound."""
        return self.survey.gaps.sounding_before(round(time * self.rate))

    def delay_of(self, channel: int) -> float:
        """Return by how many seconds a channel is later in the file, on average."""
        length = self.survey.length
        own = (shift for shift in self.delays if shift.channel == channel)
        return -sum(shift.count * (1 - shift.place / length) for shift in own) / self.rate

    @cached_property
    def spoiled(self) -> Array:
        """The spans of time in which a knock, wind or a dropout makes some microphone useless."""
        spans = [(fault.start, fault.stop) for fault in self.faults if fault.kind in SPOILING]
        return np.reshape(spans, (-1, 2))

    def weights_outside(self, spans: Array, positions: Array) -> Array:
        """Return for rising positions 0 inside some spans of time and 1 outside, with fades."""
        weights, fade = np.ones(len(positions), np.float32), FADE_SECONDS * self.rate
        if not (len(spans) and len(positions)):
            return weights
        samples, spans = self.survey.gaps.in_recording(positions), spans * self.rate
        is_near = (spans[:, 0] <= samples[-1] + fade) & (spans[:, 1] >= samples[0] - fade)
        for first, last in spans[is_near]:
            near = slice(*np.searchsorted(samples, [int(first - fade), int(last + fade)]))
            distance = np.maximum(first - samples[near], samples[near] - last) / fade
            weights[near] = np.minimum(weights[near], np.sin(np.pi / 2 * distance.clip(0, 1)) ** 2)
        return weights

    def repairing_only(self, channels: Container[int]) -> Self:
        """Return a copy that leaves all other channels as they are, and forgets their faults."""
        others = tuple(channel for channel in range(self.channels) if channel not in channels)
        faults = (fault for fault in self.faults if fault.channel in channels or fault.is_stray)
        return replace(self, faults=tuple(faults), untouched=others)

    def with_close_microphones(self, *, is_speech: bool = True) -> Self:
        """Return a copy without the findings that are normal at close microphones.

        On instruments only clipping counts, since the other inspectors assume speech.
        """
        faults = (replace(f, kind="stopped") if f.kind == "not running" else f for f in self.faults)
        if not is_speech:
            faults = (f for f in faults if f.kind in ("clipping", "stopped") or f.is_stray)
        faults = (f for f in faults if f.kind != "wind" or f.stop - f.start > LONGEST_BREATH)
        kept = tuple(fault for fault in faults if fault.kind not in BY_DESIGN)
        return replace(self, faults=kept, is_close=True, is_speech=is_speech)

    def with_nothing_spoiled(self) -> Self:
        """Return a copy without the faults that would keep a span out of the excerpts."""
        return replace(self, faults=tuple(f for f in self.faults if f.kind not in SPOILING))

    def _aligning(self) -> list[Transform]:
        # An array's tracks all follow its reference microphone, so its slips stay mended.
        reversible = [*self.delays, *self.slips] if self.is_close else self.delays
        steps: list[Transform] = []
        if shifts := [*self.slips, *self.delays]:
            steps.append(Alignment(self.audio, shifts, reversible))
        if self.echoes:
            steps.append(EchoCancellation(self.echoes, self.rate))
        return steps

    def _through(self, transforms: list[Transform]) -> Iterator[Signal]:
        blocks = self.audio.blocks()
        for transform in transforms:
            blocks = transform.apply(blocks)
        return blocks
