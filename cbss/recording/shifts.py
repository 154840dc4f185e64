"""Put channels in step by cutting samples out or putting silence in, and take that back."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cbss.signal import Array, Signal


@dataclass(frozen=True, eq=False)
class Shift:
    """At sample `place`, a channel gets `count` more samples, or fewer if that is negative."""

    channel: int
    place: int
    count: int
    sound: Array | None = None  # What is put in, if not silence.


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
