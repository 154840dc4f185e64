"""Synchronise the files of separate recorders into one stream, with notes on what was done."""

from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Any, BinaryIO

import numpy as np

from cbss.errors import InputError
from cbss.recording.clocks.clock import Clock
from cbss.recording.clocks.placing import PAUSE, Placed, holes_in, in_a_row, is_call, place
from cbss.recording.clocks.sketch import Sketch
from cbss.recording.findings import Finding, clock, moments
from cbss.recording.stream import AudioStream, Progress
from cbss.recording.together import Joined, Merged, Retimed, Spooled, WithSilence
from cbss.settings.limits import require_rate
from cbss.signal.spans import Spans

_LARGEST_OFFSET, _LARGEST_DRIFT = 0.05, 1e-6  # Of files from one recorder.
# A talker who moves looks like drift. So it must stand out of its doubt by this much, and by
# more where the files have one length, as those of one recorder do.
_SURE, _SURER = 2.0, 30.0
_AROUND_A_JUMP = 0.15  # Seconds.
_WORTH_TELLING = 0.05


class Synced:
    """Recordings side by side as `merged`, each on the first one's clock if it has another.

    `force` retimes every one, and refuses those that share no sound with any other. `kept` has
    the number of the first file of each microphone.
    """

    def __init__(
        self,
        parts: Sequence[AudioStream],
        names: Sequence[str],
        temporary_file: Callable[[], BinaryIO],
        *,
        force: bool,
        progress: Progress | None = None,
    ) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.clocks: list[dict[str, Any]] = []
        self.absences: list[Finding] = []
        for part in parts:
            require_rate(part.rate)
        self._rate, self._force = parts[0].rate, force

        def sketch(part: AudioStream, holes: Spans) -> Sketch:
            seams = [sum(span) / 2 for span in _spans(holes, 0)]
            return Sketch(part, temporary_file(), seams, progress)

        self._placed, self.pauses = place([sketch(part, []) for part in parts])
        groups = in_a_row(self._placed, [(part.channels, part.rate) for part in parts])
        holes = [holes_in(self._placed, group) for group in groups]
        if len(groups) < len(parts):  # As one file they have one clock, which is measured better.
            for listed in (" and ".join(names[n] for n in g) for g in groups if len(g) > 1):
                self.notes.append(f"{listed} follow one another, so they are one microphone")
            parts = [
                WithSilence(Joined([parts[number] for number in group]), own)
                for group, own in zip(groups, holes, strict=True)
            ]
            self._placed, self.pauses = place(list(map(sketch, parts, holes)))
        self._names = [names[group[0]] for group in groups]
        paused = sum(round(length * self._rate) for _, length in self.pauses)
        self._length = self._placed[0].sketch.samples + paused

        tracks, self.kept = list[AudioStream](), list[int]()
        for number, part in enumerate(parts):
            made, absent = self._aligned(part, number)
            if is_call(self._placed, number):
                self.notes.append(
                    f"{self._names[number]} holds all the talkers, so it was only used for sync"
                )
                continue
            start = sum(track.channels for track in tracks)
            absent += _spans(holes[number], self._placed[number].span[0])
            self._note_absences(absent, range(start, start + made.channels))
            tracks.append(Spooled(made, temporary_file()) if isinstance(made, Retimed) else made)
            self.kept.append(groups[number][0])
        self.merged = Merged(tracks)

    def _aligned(self, part: AudioStream, number: int) -> tuple[AudioStream, Spans]:
        """Return a file on the timeline, and the spans in which it was not running."""
        one, name, rate = self._placed[number], self._names[number], self._rate
        if not number:
            spans = _spans(self.pauses, 0)
            self.notes += [_paused(name, span) for span in spans]
            return WithSilence(part, self.pauses), spans
        own = one.clock
        is_retimed = bool(own and (self._force or part.rate != rate or self._is_another(own, one)))
        self.clocks.append({"file": name, "applied": is_retimed, **_plain(own)})
        if own is None:
            problem = f"{name} shares no sound with {self._names[0]}"
            if self._force:
                raise InputError(f"{problem}, so they cannot be put in step; check the files")
            self.warnings.append(f"{problem}, so it was not synchronised")
            length = round(one.sketch.seconds * rate)
            return part if part.rate == rate else Retimed(part, np.asarray, rate, length), []
        if not is_retimed:
            return part, [(one.sketch.seconds, np.inf)]
        return Retimed(part, own.times, rate, self._length, own.pauses), self._tell(own, one, name)

    def _is_another(self, own: Clock, one: Placed) -> bool:
        sure = _SURER if one.sketch.samples == self._placed[0].sketch.samples else _SURE
        is_drifting = abs(own.drift) > max(_LARGEST_DRIFT, sure * own.doubt)
        return is_drifting or abs(own.offset) > _LARGEST_OFFSET or bool(own.told_jumps)

    def _tell(self, own: Clock, one: Placed, name: str) -> Spans:
        first, (start, stop) = self._names[0], one.span
        self.notes.append(
            f"{name} starts {abs(start):.3f} s {'after' if start > 0 else 'before'} {first} and "
            f"drifts by {1e6 * own.drift:+.1f} ppm (confidence {own.confidence:.2f}); "
            "it was put in step"
        )
        if (outside := max(-start, 0) + max(stop - self._length / self._rate, 0)) > _WORTH_TELLING:
            self.notes.append(f"{outside:.1f} s of {name} lie outside {first}, and were left out")
        spans = [(0.0, start), (stop, np.inf)]
        for time, size in own.told_jumps:
            spans.append((time - _AROUND_A_JUMP, time + _AROUND_A_JUMP + max(-size, 0)))
            lost = f"lost {1000 * abs(size):.0f} ms at {clock(time)}; the sync follows that jump"
            is_pause = size < -PAUSE
            self.notes.append(
                _paused(name, (time, time - size))
                if is_pause
                else f"{name if size < 0 else first} {lost}"
            )
        return spans

    def _note_absences(self, spans: Spans, channels: range) -> None:
        for start, stop in np.clip(spans, 0, self._length / self._rate).tolist():
            if stop - start > _WORTH_TELLING / 10:
                self.absences += [Finding("not running", own, start, stop) for own in channels]


def _spans(holes: Spans, start: float) -> Spans:
    """Return where the holes lie once they are filled, in a file that begins at `start`."""
    filled = accumulate((length for _, length in holes), initial=start)
    return [(time + a, time + b) for (time, _), (a, b) in zip(holes, pairwise(filled), strict=True)]


def _paused(name: str, span: tuple[float, float]) -> str:
    when = f"for {span[1] - span[0]:.1f} s at {moments(span[:1])}"
    return f"{name} was paused {when}; its track has silence there"


def _plain(own: Clock | None) -> dict[str, Any]:
    if own is None:
        return {"offset": None, "drift_ppm": None, "confidence": 0.0, "jumps": []}
    return {
        "offset": round(own.offset, 5),
        "drift_ppm": round(1e6 * own.drift, 3),
        "confidence": round(own.confidence, 3),
        "jumps": [
            {"at": round(time, 2), "seconds": round(size, 5)} for time, size in own.told_jumps
        ],
    }
