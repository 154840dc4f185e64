"""A recording made ready for learning and filtering: picked, surveyed and repaired."""

from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from cbss.recording.damage.base import Mend
from cbss.recording.damage.bursts import Bursts
from cbss.recording.damage.inspection import Inspection
from cbss.recording.echo_cancellation import EchoPath, find_echo_paths, without
from cbss.recording.findings import BURSTS, BY_DESIGN, SLIPS, SPOILING, Finding
from cbss.recording.shifts import Shift, shifted
from cbss.recording.stream import AudioStream, Picked
from cbss.recording.survey import Survey, survey
from cbss.settings.limits import CHUNK_SECONDS
from cbss.signal import Array, Signal
from cbss.signal.streams import with_context

_CONTEXT_SECONDS = 1  # That a repair sees on each side of a chunk.
_FADE_SECONDS = 0.02  # Into and out of a spoiled span. A hard cut would be a click.


@dataclass(frozen=True, eq=False)
class Recording:
    """Its channels are the picked ones. `numbers` has their places in the file, from 0."""

    recording: Picked
    survey: Survey
    faults: tuple[Finding, ...] = ()
    mends: Mapping[str, Mend] = field(default_factory=dict)  # By kind, in their order.
    ignored: tuple[tuple[float, float], ...] = ()  # Spans to be treated as spoiled.
    delays: tuple[Shift, ...] = ()  # That bring forward the channels which hear the others late.
    returns: tuple[EchoPath, ...] = ()  # The echoes that those do not bring in step.
    untouched: tuple[int, ...] = ()  # Channels that no repair may change.

    @property
    def rate(self) -> int:
        """Samples per second."""
        return self.recording.rate

    @property
    def channels(self) -> int:
        """The number of picked channels."""
        return self.recording.channels

    @property
    def numbers(self) -> tuple[int, ...]:
        """Each channel's place in the file."""
        return self.recording.numbers

    @property
    def findings(self) -> list[Finding]:
        """The faults, with the file's own channel numbers."""
        return [replace(fault, channel=self.numbers[fault.channel]) for fault in self.faults]

    @property
    def slips(self) -> list[Shift]:
        """What puts the channels that lost or gained samples in step."""
        slips = (fault for fault in self.faults if fault.kind in SLIPS)
        return [
            Shift(f.channel, round(f.start * self.rate), SLIPS[f.kind] * round(f.amount))
            for f in slips
        ]

    def delay_of(self, channel: int) -> float:
        """Return by how many seconds a channel is brought forward, on average."""
        length = self.survey.length
        own = (shift for shift in self.delays if shift.channel == channel)
        return -sum(shift.count * (1 - shift.place / length) for shift in own) / self.rate

    def only_on(self, channels: Container[int]) -> "Recording":
        """Return this without the faults of other channels, which are then left as they are."""
        others = tuple(channel for channel in range(self.channels) if channel not in channels)
        faults = (fault for fault in self.faults if fault.channel in channels or fault.is_stray)
        return replace(self, faults=tuple(faults), untouched=others)

    def up_close(self, *, is_speech: bool = True) -> "Recording":
        """Return this without what is no fault of a close microphone.

        Beside clipping, the inspectors know only what does not belong in speech.
        """
        faults = (replace(f, kind="stopped") if f.kind == "not running" else f for f in self.faults)
        if not is_speech:
            faults = (f for f in faults if f.kind in ("clipping", "stopped") or f.is_stray)
        return replace(self, faults=tuple(f for f in faults if f.kind not in BY_DESIGN))

    def with_all_spans(self) -> "Recording":
        """Return this without the faults that would keep a span out of the excerpts."""
        return replace(self, faults=tuple(f for f in self.faults if f.kind not in SPOILING))

    def with_returns(self, sample: Signal, channels: list[int]) -> "Recording":
        """Return this with the echoes found that its delays leave in a `sample` of it."""
        if not self.delays:
            return self
        delays = {channel: self.delay_of(channel) for channel in channels}
        return replace(self, returns=find_echo_paths(sample, delays, self.rate))

    def in_step(self) -> Iterator[Signal]:
        """Yield the samples with the slips, the delays and the returning echoes taken out."""
        blocks, shifts = self.recording.blocks(), [*self.slips, *self.delays]
        blocks = shifted(blocks, shifts, self.rate) if shifts else blocks
        return without(blocks, self.returns, self.rate) if self.returns else blocks

    def chunks(self, wanted: Container[int] | None = None) -> Iterator[tuple[Signal, Array]]:
        """Yield each chunk repaired, without gaps and DC, and how far each sample is unspoiled.

        Chunks that are not `wanted` are passed over without the cost of a repair.
        """
        kinds = {fault.kind for fault in self.faults}
        mends = [mend for kind, mend in self.mends.items() if kind in kinds]
        context = _CONTEXT_SECONDS * self.rate * bool(mends)
        windows = with_context(self.in_step(), CHUNK_SECONDS * self.rate, context)
        for index, window in enumerate(windows):
            if wanted is None or index in wanted:
                untouched = window.samples[spared := list(self.untouched) if mends else []]
                for mend in mends:
                    mend(window.samples, window.start)
                window.samples[spared] = untouched
                chunk, start = window.samples[:, window.core], window.start + window.core.start
                weights = self._unspoiled(start, chunk.shape[1])
                chunk, weights = (self.survey.gaps.cut(part, start) for part in (chunk, weights))
                offset = self.survey.offset
                yield chunk - offset if offset.any() else chunk, weights

    @cached_property
    def spoiled(self) -> Array:
        """The spans in which some microphone is of no use, (span, start and stop) in seconds."""
        spans = [(fault.start, fault.stop) for fault in self.faults if fault.kind in SPOILING]
        return np.reshape([*spans, *self.ignored], (-1, 2))

    def _unspoiled(self, start: int, length: int) -> Array:
        weights, fade = np.ones(length, np.float32), _FADE_SECONDS * self.rate
        spans = self.spoiled * self.rate - start
        for first, last in spans[(spans[:, 0] < length + fade) & (spans[:, 1] > -fade)]:
            near = np.arange(max(int(first - fade), 0), min(int(last + fade), length))
            distance = np.clip(np.maximum(first - near, near - last) / fade, 0, 1)
            weights[near] = np.minimum(weights[near], np.sin(np.pi / 2 * distance) ** 2)
        return weights


def prepare(recording: AudioStream, numbers: Sequence[int] | None, *, repair: bool) -> Recording:
    """Read a recording through once. `numbers` picks channels, from 0."""
    picked = Picked(recording, numbers)
    absences = picked.absences
    if not repair:
        return Recording(picked, survey(picked), absences)
    inspection = Inspection(picked)
    found = survey(picked, inspection.add)
    reports = inspection.finish()
    faults = [f for report in reports for f in report.findings if not _is_absence(f, absences)]
    mends = {kind: mend for report in reports for kind, mend in report.mends.items()}
    return _with_sure_bursts(Recording(picked, found, (*absences, *faults), mends))


def _with_sure_bursts(prepared: Recording) -> Recording:
    """Look at the bursts again in step. After a slip, a thump in the room seems one channel's."""
    others = [fault for fault in prepared.faults if fault.kind not in BURSTS]
    if not prepared.slips or len(others) == len(prepared.faults):
        return prepared
    inspection, start = Inspection(prepared.recording, [Bursts]), 0
    for block in prepared.in_step():
        inspection.add(block, start)
        start += block.shape[1]
    strays = {fault.channel for fault in others if fault.is_stray}
    bursts = [burst for burst in inspection.finish()[0].findings if burst.channel not in strays]
    return replace(prepared, faults=(*others, *bursts))


def _is_absence(fault: Finding, absences: Sequence[Finding]) -> bool:
    return fault.kind == "dropout" and any(
        known.channel == fault.channel and known.start < fault.stop and fault.start < known.stop
        for known in absences
    )
