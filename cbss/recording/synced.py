"""Synchronise the files of separate recorders into one stream, with notes on what was done."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, BinaryIO

import numpy as np

from cbss.recording.clocks.clock import Clock
from cbss.recording.clocks.placing import PAUSE, Placed, place
from cbss.recording.clocks.rows import holes_in, in_a_row, is_call
from cbss.recording.clocks.sketch import Sketch
from cbss.recording.findings import Finding, clock, describe, moments
from cbss.recording.spikes import Despiked
from cbss.recording.stream import AudioStream, Progress
from cbss.recording.together import Joined, Merged, WithSilence
from cbss.settings.limits import require_rate
from cbss.signal import Array
from cbss.signal.resampling import resample
from cbss.signal.spans import Spans, covered
from cbss.signal.spool import Spool
from cbss.signal.streams import BLOCK

_AROUND_A_JUMP = 0.15  # Seconds.
_WORTH_TELLING = 0.05


class _Retimed:
    """A recording as another clock would have made it. That is costly, so it is kept in `file`."""

    def __init__(
        self, original: AudioStream, clock: Clock, rate: int, length: int, file: BinaryIO
    ) -> None:
        self.rate, self.channels, old = rate, original.channels, original.rate

        def seconds() -> Iterator[Array]:
            return (np.arange(n, min(n + BLOCK, length)) / rate for n in range(0, length, BLOCK))

        places = (old * clock.times(times) for times in seconds())
        blocks = resample(original.blocks(), self.channels, places, rate / old, old)
        pauses, pairs = np.reshape(clock.pauses, (-1, 2)), zip(blocks, seconds(), strict=True)
        self.blocks = Spool((block * ~covered(pauses, at) for block, at in pairs), file).__iter__


class Synced:
    """Recordings side by side as `merged`, on one timeline.

    That timeline spans all of them at their highest rate, unless it `follows_first`. `force`
    resamples even the files of one recorder. `kept` has the first file of each microphone, and
    `lone` the names of those that share no sound with any other.
    """

    def __init__(
        self,
        parts: Sequence[AudioStream],
        names: Sequence[str],
        temporary_file: Callable[[], BinaryIO],
        *,
        force: bool = False,
        follows_first: bool = False,
        progress: Progress | None = None,
    ) -> None:
        for part in parts:
            require_rate(part.rate)
        self._rate = rate = parts[0].rate if follows_first else max(part.rate for part in parts)
        mended = list(map(Despiked, parts))  # Resampling would smear a corrupt sample.
        parts = list[AudioStream](mended)
        placing = partial(place, rate=rate, follows_first=follows_first, force=force)

        def sketch(part: AudioStream, holes: Spans) -> Sketch:
            return Sketch(part, temporary_file(), _filled(holes), progress)

        files = self._placed = placing([sketch(part, []) for part in parts])
        rows = in_a_row(files, [(part.channels, part.rate) for part in parts])
        holes = [holes_in(files, row) for row in rows]
        if len(rows) < len(parts):  # As one file they have one clock, which is measured better.
            parts = [
                WithSilence(Joined([parts[number] for number in row]), own)
                for row, own in zip(rows, holes, strict=True)
            ]
            self._placed = placing(list(map(sketch, parts, holes)))
        self._names = [names[row[0]] for row in rows]
        self._starts = {  # Each file's row, and its first second in that row.
            number: (n, start)
            for n, row in enumerate(rows)
            for number, start in zip(row, _starts_in(row, files, holes[n]), strict=True)
        }
        ends = (one.span[1] for one in self._placed if one.is_exact or not follows_first)
        self._length = round(max(ends) * rate)

        self.lone = [name for n, name in enumerate(self._names) if len(self._group_of(n)) == 1]
        self.clocks = [self._plain(number) for number in range(1, len(rows))]
        listed = (" and ".join(names[number] for number in row) for row in rows if len(row) > 1)
        self.notes = [f"{both} follow one another, so they are one microphone" for both in listed]
        self.warnings = [
            f"{name}: {line}"
            for name, own in zip(names, mended, strict=True)
            for line in describe(own.spikes)
        ]
        self.absences: list[Finding] = []
        tracks, self.kept = list[AudioStream](), list[int]()
        for number, (part, name) in enumerate(zip(parts, self._names, strict=True)):
            self.notes += self._told(number)
            if is_call(self._placed, number):
                self.notes.append(f"{name} holds all the talkers, so it was only used for sync")
                continue
            first = sum(track.channels for track in tracks)
            self.absences += [
                Finding("not running", first + channel, start, stop)
                for start, stop in self._absent(number, holes[number])
                for channel in range(part.channels)
            ]
            tracks.append(self._aligned(part, self._placed[number], temporary_file))
            self.kept.append(rows[number][0])
        self.merged = Merged(tracks)

    def time_of(self, file: int, seconds: float) -> float:
        """Return where a moment of one of the files lies on the timeline."""
        row, start = self._starts[file]
        return float(self._placed[row].clock.first_time(start + seconds))

    def _group_of(self, number: int) -> list[int]:
        return [n for n, one in enumerate(self._placed) if one.root == self._placed[number].root]

    def _aligned(
        self, part: AudioStream, one: Placed, temporary_file: Callable[[], BinaryIO]
    ) -> AudioStream:
        own = one.clock
        if one.is_exact and part.rate == self._rate:
            holes = [(float(own.times(np.array(time))), -size) for time, size in own.jumps]
            return WithSilence(part, [(0, own.offset), *holes])
        return _Retimed(part, own, self._rate, self._length, temporary_file())

    def _absent(self, number: int, holes: Spans) -> Spans:
        """Return the spans in which a file's recorder was not running, while its group's were."""
        one = self._placed[number]
        group = np.clip([self._placed[n].span for n in self._group_of(number)], 0, self._seconds)
        ends = [(group.min(), one.span[0]), (one.span[1], group.max())]
        spans = [(a, b) for a, b in ends if b - a > _WORTH_TELLING]  # Less is a codec's padding.
        spans += [tuple(one.clock.first_time(np.array(span))) for span in _filled(holes)]
        for time, size in one.clock.told_jumps:
            spans.append((time - _AROUND_A_JUMP, time + _AROUND_A_JUMP + max(-size, 0)))
        inside = np.clip(spans, group.min(), group.max()).tolist()
        return [(start, stop) for start, stop in inside if stop - start > _WORTH_TELLING / 10]

    @property
    def _seconds(self) -> float:
        return self._length / self._rate

    def _told(self, number: int) -> Iterator[str]:
        """Yield the notes on a file. It is compared with the first file of its group."""
        one, name, first = self._placed[number], self._names[number], self._group_of(number)[0]
        if name in self.lone:
            yield f"{name} shares no sound with the other files, so it was taken as it is"
        elif (facts := self._plain(number, first))["applied"]:
            offset, ppm = facts["offset"], facts["drift_ppm"]
            yield (
                f"{name} starts {abs(offset):.3f} s {'after' if offset > 0 else 'before'} "
                f"{self._names[first]}, and its clock runs {abs(ppm):.1f} ppm "
                f"{'faster' if ppm > 0 else 'slower'} (confidence {facts['confidence']:.2f}); "
                "it was put in step"
            )
        outside = max(-one.span[0], 0) + max(one.span[1] - self._seconds, 0)
        if outside > _WORTH_TELLING:
            yield f"{outside:.1f} s of {name} lie outside {self._names[0]}, and were left out"
        for time, size in one.clock.told_jumps:
            if size < -PAUSE:
                when = f"for {-size:.1f} s at {moments([time])}"
                yield f"{name} was paused {when}; its track has silence there"
            else:
                who = name if size < 0 else self._names[first]
                yield f"{who} lost {1000 * abs(size):.0f} ms at {clock(time)}; the sync follows it"

    def _plain(self, number: int, first: int = 0) -> dict[str, Any]:
        """Return how a file lies beside another, as the log gives it."""
        one, other = self._placed[number], self._placed[first]
        own, is_lone = one.clock, self._names[number] in self.lone
        links = [self._placed[n].clock.confidence for n in self._group_of(number) if n != one.root]
        offset, drift = own.offset - other.clock.offset, own.drift - other.clock.drift
        jumps = set(own.told_jumps) - set(other.clock.told_jumps)
        jumps |= {(at, -size) for at, size in set(other.clock.told_jumps) - set(own.told_jumps)}
        return {
            "file": self._names[number],
            "applied": bool(offset or drift or jumps or one.sketch.rate != other.sketch.rate),
            "offset": None if is_lone else round(offset, 5),
            "drift_ppm": None if is_lone else round(1e6 * drift, 3),
            "confidence": 0.0 if is_lone else round(min(own.confidence, max(links)), 3),
            "jumps": [{"at": round(at, 2), "seconds": round(s, 5)} for at, s in sorted(jumps)],
        }


def _filled(holes: Spans) -> Spans:
    """Return where the holes of a row lie once they are filled."""
    filled = accumulate((length for _, length in holes), initial=0.0)
    return [(time + a, time + b) for (time, _), (a, b) in zip(holes, pairwise(filled), strict=True)]


def _starts_in(row: list[int], files: Sequence[Placed], holes: Spans) -> list[float]:
    """Return the second at which each file of a row begins, once the holes are filled."""
    starts = accumulate((files[number].sketch.seconds for number in row[:-1]), initial=0.0)
    return [start + sum(size for time, size in holes if time <= start) for start in starts]
