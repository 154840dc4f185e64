"""Several recordings as one: side by side on the first one's timeline, or one after another."""

from collections.abc import Callable, Iterator, Sequence
from itertools import zip_longest
from typing import Any, BinaryIO

import numpy as np

from cbss.errors import InputError
from cbss.recording.base import Recording
from cbss.recording.clocks.clock import Clock, compare
from cbss.recording.clocks.sketch import Sketch
from cbss.recording.findings import Finding, clock
from cbss.settings.limits import require_rate
from cbss.signal import Signal
from cbss.signal.resampling import resample
from cbss.signal.streams import rechunk

_BLOCK = 1 << 15
_LARGEST_OFFSET, _LARGEST_DRIFT = 0.05, 1e-6  # Of files from one recorder.
# A talker who moves looks like drift. So it must stand out of its doubt by this much, and by
# more where the files have one length, as those of one recorder do.
_SURE, _SURER = 2.0, 8.0
_AROUND_A_JUMP = 0.15  # Seconds.
_WORTH_TELLING = 0.05


class Merged:
    """Recordings side by side, as they are. Short ones end in silence."""

    def __init__(self, parts: Sequence[Recording]) -> None:
        _require_equal("rates", [part.rate for part in parts], "leave out --no-sync")
        self._parts, self.is_ragged = parts, False
        self.rate, self.channels = parts[0].rate, sum(part.channels for part in parts)

    def blocks(self) -> Iterator[Signal]:
        """Yield the samples of all together."""
        for pieces in zip_longest(*(rechunk(part.blocks(), _BLOCK) for part in self._parts)):
            lengths = [0 if piece is None else piece.shape[1] for piece in pieces]
            self.is_ragged |= len(set(lengths)) > 1
            block = np.zeros((self.channels, max(lengths)), np.float32)
            rows = np.split(block, np.cumsum([part.channels for part in self._parts[:-1]]))
            for target, piece, length in zip(rows, pieces, lengths, strict=True):
                target[:, :length] = piece if length else 0
            yield block


class Joined:
    """Consecutive parts of one recording."""

    def __init__(self, parts: Sequence[Recording]) -> None:
        advice = "--join takes the parts of one recording"
        _require_equal("rates", [part.rate for part in parts], advice)
        _require_equal("numbers of channels", [part.channels for part in parts], advice)
        self._parts, self.rate, self.channels = parts, parts[0].rate, parts[0].channels

    def blocks(self) -> Iterator[Signal]:
        """Yield each part's samples in turn."""
        for part in self._parts:
            yield from part.blocks()


class Retimed:
    """A recording as another recorder would have made it: `length` samples at `rate`."""

    def __init__(self, original: Recording, own: Clock | None, rate: int, length: int) -> None:
        self._original, self._clock, self._length = original, own, length
        self.rate, self.channels = rate, original.channels

    def blocks(self) -> Iterator[Signal]:
        """Yield the resampled blocks."""
        old, own = self._original.rate, self._clock
        starts = range(0, self._length, _BLOCK)
        times = (np.arange(n, min(n + _BLOCK, self._length)) / self.rate for n in starts)
        places = (old * (own.times(time) if own else time) for time in times)
        memory = int(old * sum(abs(size) for _, size in own.jumps)) if own else 0
        return resample(self._original.blocks(), self.channels, places, self.rate / old, memory)


class Spooled:
    """A recording that is costly to make, kept in a temporary file once it was read through."""

    def __init__(self, original: Recording, file: BinaryIO) -> None:
        self._original, self._file, self._is_whole = original, file, False
        self.rate, self.channels = original.rate, original.channels

    def blocks(self) -> Iterator[Signal]:
        """Yield the samples, from the original only the first time."""
        self._file.seek(0)
        if self._is_whole:
            while data := self._file.read(4 * self.channels * _BLOCK):
                yield np.frombuffer(data, np.float32).reshape(-1, self.channels).T
            return
        for block in self._original.blocks():
            self._file.write(block.T.astype(np.float32).tobytes())
            yield block
        self._is_whole = True


class Synced:
    """Recordings side by side, each on the first one's clock if it has another.

    `force` retimes every one, and refuses those that share no sound with the first.
    """

    def __init__(
        self,
        parts: Sequence[Recording],
        names: Sequence[str],
        temporary_file: Callable[[], BinaryIO],
        *,
        force: bool,
    ) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.clocks: list[dict[str, Any]] = []
        self.absences: list[Finding] = []
        for part in parts:
            require_rate(part.rate)
        self._first, self._name, self.rate = (
            Sketch(parts[0], temporary_file()),
            names[0],
            parts[0].rate,
        )
        aligned, self.channels = [parts[0]], parts[0].channels
        for part, name in zip(parts[1:], names[1:], strict=True):
            with temporary_file() as file:
                made = self._aligned(part, name, Sketch(part, file), force=force)
            aligned.append(part if made is part else Spooled(made, temporary_file()))
            self.channels += part.channels
        self.merged = Merged(aligned)

    def blocks(self) -> Iterator[Signal]:
        """Yield the samples of all together."""
        return self.merged.blocks()

    def _aligned(self, part: Recording, name: str, sketch: Sketch, *, force: bool) -> Recording:
        own, first = compare(self._first, sketch), self._first
        is_retimed = bool(
            own and (force or part.rate != self.rate or self._is_another(own, sketch))
        )
        self.clocks.append({"file": name, "applied": is_retimed, **_plain(own)})
        if own is None:
            problem = f"{name} shares no sound with {self._name}"
            if force:
                raise InputError(f"{problem}, so they cannot be put in step; check the files")
            self.warnings.append(f"{problem}, so it was taken as it is")
            length = round(sketch.seconds * self.rate)
            return part if part.rate == self.rate else Retimed(part, None, self.rate, length)
        if not is_retimed:
            return part
        self._tell(own, name, sketch.seconds, range(self.channels, self.channels + part.channels))
        return Retimed(part, own, self.rate, first.samples)

    def _is_another(self, own: Clock, sketch: Sketch) -> bool:
        sure = _SURER if sketch.samples == self._first.samples else _SURE
        is_drifting = abs(own.drift) > max(_LARGEST_DRIFT, sure * own.doubt)
        return is_drifting or abs(own.offset) > _LARGEST_OFFSET or bool(own.jumps)

    def _tell(self, own: Clock, name: str, seconds: float, channels: range) -> None:
        total = self._first.seconds
        early, late = own.times(np.array([0, total])) - [0, seconds]
        side = "after" if own.offset > 0 else "before"
        self.notes.append(
            f"{name} starts {abs(own.offset):.3f} s {side} {self._name} and drifts by "
            f"{1e6 * own.drift:+.1f} ppm (confidence {own.confidence:.2f}); it was put in step"
        )
        if (outside := max(early, 0) + max(-late, 0)) > _WORTH_TELLING:
            self.notes.append(
                f"{outside:.1f} s of {name} lie outside {self._name}, and were left out"
            )
        spans = [(0, -early / (1 + own.drift)), (total - late / (1 + own.drift), total)]
        for time, size in own.jumps:
            loser = name if size < 0 else self._name
            self.notes.append(
                f"{loser} lost {1000 * abs(size):.0f} ms at {clock(time)}; that was followed"
            )
            margin = _AROUND_A_JUMP + max(-size, 0) / 2
            spans.append((max(time - margin, 0), time + margin))
        self.absences += [
            Finding("not running", channel, start, stop)
            for start, stop in spans
            if stop - start > _WORTH_TELLING / 10
            for channel in channels
        ]


def _plain(own: Clock | None) -> dict[str, Any]:
    if own is None:
        return {"offset": None, "drift_ppm": None, "confidence": 0.0, "jumps": []}
    return {
        "offset": round(own.offset, 5),
        "drift_ppm": round(1e6 * own.drift, 3),
        "confidence": round(own.confidence, 3),
        "jumps": [{"at": round(time, 2), "seconds": round(size, 5)} for time, size in own.jumps],
    }


def _require_equal(what: str, values: list[int], advice: str) -> None:
    if len(set(values)) > 1:
        raise InputError(f"have different {what} ({', '.join(map(str, values))}); {advice}")
