"""Align channels by cutting samples out or putting silence in, and undo that afterwards."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cbss.recording.findings import SLIPS, Finding
from cbss.recording.stream import AudioStream
from cbss.recording.transform import Transform
from cbss.signal import Array, Signal


@dataclass(frozen=True, eq=False)
class Shift:
    """At sample `place`, a channel gets `count` more samples, or fewer if that is negative."""

    channel: int
    place: int
    count: int
    sound: Array | None = None  # What is put in, if not silence.


def shifts_of(faults: Iterable[Finding], rate: int) -> list[Shift]:
    """Return the shifts that realign the channels that lost or gained samples."""
    return [
        Shift(f.channel, round(f.start * rate), SLIPS[f.kind] * round(f.amount))
        for f in faults
        if f.kind in SLIPS
    ]


@dataclass(frozen=True, eq=False)
class Alignment(Transform):
    """Makes the `shifts` in the channels of `audio`. The `reversible` ones are undone later."""

    audio: AudioStream
    shifts: Sequence[Shift]
    reversible: Sequence[Shift]

    def apply(self, blocks: Iterable[Signal]) -> Iterator[Signal]:
        """Yield the aligned channels."""
        return shifted(blocks, self.shifts, self.audio.rate)

    def undo(self, tracks: Iterable[Signal], microphones: Array) -> Iterator[Signal]:
        """Shift each track back, so that it can replace its raw track in an editor.

        The sound that a shift cut out goes to the first track at that microphone.
        """
        back = [
            replace(shift, channel=track, sound=shift.sound if rank == 0 else None)
            for shift in undone(self.reversible, self.audio.blocks())
            for rank, track in enumerate(np.flatnonzero(microphones == shift.channel).tolist())
        ]
        return shifted(tracks, back, self.audio.rate) if back else iter(tracks)


def shifted(blocks: Iterable[Signal], shifts: Sequence[Shift], rate: int) -> Iterator[Signal]:
    """Yield as many samples, with the shifts made."""
    pending = sorted(shifts, key=lambda shift: shift.place)
    rows: list[Array] = []
    read = written = 0
    for block in blocks:
        rows = list(map(np.append, rows, block)) if rows else list(block)
        read += block.shape[1]
        while pending and (back := read - pending[0].place) > abs(pending[0].count):
            shift = pending.pop(0)
            row = rows[shift.channel]
            head, tail = np.split(row, [max(len(row) - back, 0)])
            filling = np.zeros(max(shift.count, 0), "f") if shift.sound is None else shift.sound
            rows[shift.channel] = np.concatenate([head, filling, tail[max(-shift.count, 0) :]])
        if ready := max(min(*map(len, rows), read - written) - 2 * rate, 0):
            yield np.array([row[:ready] for row in rows])
            rows, written = [row[ready:] for row in rows], written + ready
    if rows:
        yield np.array([np.pad(row, (0, read - written))[: read - written] for row in rows])


def undone(shifts: Sequence[Shift], original: Iterable[Signal]) -> list[Shift]:
    """Return the shifts that give each channel its own timing again, and the sound that was cut."""
    cuts = {shift: np.zeros(-shift.count, np.float32) for shift in shifts if shift.count < 0}
    start, end = 0, max((shift.place - shift.count for shift in cuts), default=0)
    for block in original if cuts else ():
        for shift, sound in cuts.items():
            part = block[shift.channel, max(shift.place - start, 0) :]
            free = sound[max(start - shift.place, 0) :]
            free[: len(part)] = part[: len(free)]
        start += block.shape[1]
        if start >= end:
            break
    result, sums = [], Counter[int]()
    for shift in sorted(shifts, key=lambda shift: shift.place):
        place = shift.place + sums[shift.channel]
        result.append(Shift(shift.channel, place, -shift.count, cuts.get(shift)))
        sums[shift.channel] += shift.count
    return result
