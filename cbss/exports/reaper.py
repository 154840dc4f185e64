"""A REAPER project, with a track for each file and an item for each turn.

An item is a window on its whole file, so its edges can be pulled out.
"""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from cbss.errors import OutputError
from cbss.exports.speakers import Speaker, padded, united
from cbss.files.finished import FinishedResult, FinishedTrack, SourceFile
from cbss.files.text import without_controls
from cbss.signal.windows import FADE_SECONDS

_QUOTES = "\"'`"
_FIRST_MONO_MODE = 3  # An item's channel mode that plays only the file's first channel.
_NAMES_A_TIME = re.compile(r"\b(at|from) [0-9]")


@dataclass(frozen=True, kw_only=True)
class ReaperProject:
    """The project of a result. It will lie in `folder`, and finds its files from there."""

    result: FinishedResult
    speakers: Sequence[Speaker]
    names: Mapping[FinishedTrack, str]  # Those that the user gave.
    folder: Path

    def text(self) -> str:
        """Return the project's file."""
        result = self.result
        lines = [f"SAMPLERATE {result.rate} 1 0", f"CURSOR {result.timecode:.9f}"]
        lines += _block("NOTES 0 2", (f"|{without_controls(w)}" for w in result.log["warnings"]))
        for number, (time, words) in enumerate(sorted(self._markers()), 1):
            lines.append(f"MARKER {number} {result.timecode + time:.9f} {_quoted(words)} 0")
        for track in result.tracks:
            name, spans = self.names.get(track, track.name), self._spans(track)
            sides = [("", 0)] if len(track.files) == 1 else [(" (left)", -1), (" (right)", 1)]
            for file, (side, pan) in zip(track.files, sides, strict=True):
                lines += self._track(name + side, file, spans, f"VOLPAN 1 {pan} -1 -1 1")
        if residual := result.residual:  # It would bring back what was taken out, so it is muted.
            lines += self._track("residual", residual, [(0, result.seconds)], "MUTESOLO 1 0 0")
        return "".join(f"{line}\n" for line in _block('REAPER_PROJECT 0.1 "6.0" 0', lines))

    def _spans(self, track: FinishedTrack) -> list[tuple[float, float]]:
        """Return a talker's turns. Any other track is one item."""
        heard = united(span for s in self.speakers if s.track == track for span in s.heard)
        if not heard or track.kind != "talker":
            return [(0, self.result.seconds)]
        return padded(heard, self.result.seconds)

    def _markers(self) -> Iterator[tuple[float, str]]:
        """Yield each doubt and fault at its time, and the warnings about the whole at the start."""
        log = self.result.log
        marks = [(float(mark["start"]), str(mark["text"])) for mark in log["marks"]]
        yield from marks
        yield from ((0.0, w) for w in log["warnings"] if not (marks and _NAMES_A_TIME.search(w)))

    def _track(
        self, name: str, file: SourceFile, spans: Iterable[tuple[float, float]], setting: str
    ) -> list[str]:
        kind = "FLAC" if file.path.suffix == ".flac" else "WAVE"
        source = _block(f"SOURCE {kind}", [f"FILE {self._path_to(file.path)}"])
        lines = [f"NAME {_quoted(name)}", setting]
        for start, stop in spans:
            fades = (FADE_SECONDS * (start > 0), FADE_SECONDS * (stop < self.result.seconds))
            item = [
                f"POSITION {self.result.timecode + start:.9f}",
                f"LENGTH {stop - start:.9f}",
                "LOOP 0",
                f"FADEIN 1 {fades[0]} 0",
                f"FADEOUT 1 {fades[1]} 0",
                f"NAME {_quoted(name)}",
                f"SOFFS {start:.9f}",
                f"CHANMODE {0 if file.channel is None else _FIRST_MONO_MODE + file.channel}",
            ]
            lines += _block("ITEM", [*item, *source])
        return _block("TRACK", lines)

    def _path_to(self, path: Path) -> str:
        """Return a relative path where there is one, so that both can be moved together."""
        place = path.resolve()
        with suppress(ValueError):  # Windows has none from one drive to another.
            place = Path(os.path.relpath(place, self.folder.resolve()))
        if (quoted := _quoted(place.as_posix()))[1:-1] != place.as_posix():
            raise OutputError(f"{path}: REAPER cannot name this path; give it a plainer name")
        return quoted


def _block(head: str, lines: Iterable[str]) -> list[str]:
    return [f"<{head}", *(f"  {line}" for line in lines), ">"]


def _quoted(text: str) -> str:
    """Quote as REAPER does. It has no escapes, but three kinds of quote to choose from."""
    text = without_controls(text)
    quote = next((quote for quote in _QUOTES if quote not in text), "`")
    return quote + text.replace(quote, "'") + quote
