"""Tables from a spreadsheet or an annotation tool, between commas, semicolons or tabs.

A header says what each column holds, and may follow a title. What it does not say is taken from
the first row: the first two times, and the nearest cell before or after them as the speaker.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

from cbss.files.labels.label import (
    Label,
    LineError,
    is_comment,
    is_failed_formula,
    is_time,
    seconds_of,
)
from cbss.files.labels.rttm import field_of

Row = tuple[int, list[str]]  # A line's number, and its cells.

_DELIMITERS = "\t;,"
_SAMPLED_LINES = 200  # That the delimiter is chosen by.
# The words that a column's heading may have. The earlier ones are preferred.
_HEADINGS = {
    "start": ("start", "begin", "onset", "tmin", "from", "in"),
    "stop": ("end", "stop", "offset", "tmax", "to", "out"),
    "length": ("duration", "dur", "length"),
    "speaker": ("speaker", "talker", "participant", "spk", "who", "name", "tier", "label"),
    "recording": ("recording", "session", "file", "filename", "uri"),
}
_MILLISECONDS = {"ms", "msec", "millis", "milliseconds"}
_TOTALS = ("total", "sum")  # A last row that begins so is no turn.
_SUFFIX = re.compile(r"\.(wav|flac|mp3|m4a|ogg|opus|aiff?|mp4|mov|mkv|webm)$", re.IGNORECASE)


@dataclass(frozen=True)
class _Columns:
    """Which column holds what. Without a `stop` there is a `length`."""

    start: int
    speaker: int
    stop: int | None = None
    length: int | None = None
    recording: int | None = None
    header: Sequence[str] = ()

    @classmethod
    def of(cls, header: Sequence[str], first: Sequence[str]) -> Self:
        """Return the columns by any header, and by the first row that has two times."""
        known = _headed(header)
        times = [n for n, cell in enumerate(first) if is_time(cell)]
        start = known.setdefault("start", times[0])
        if "length" not in known:  # ELAN may give each time twice: by the clock, and in seconds.
            alike = (n for n in times if n > start and (":" in first[n]) == (":" in first[start]))
            known.setdefault("stop", next(alike, times[-1]))
        free = [n for n, cell in enumerate(first) if cell and n not in known.values()]
        named = [n for n in free if n < start and not is_time(first[n])]
        known.setdefault("speaker", (*named, *(n for n in free if n > start), len(first))[0])
        return cls(header=header, **known)

    def label(self, line: int, cells: Sequence[str]) -> Label:
        """Return a row's label."""

        def text(column: int | None) -> str:
            return cells[column] if column is not None and column < len(cells) else ""

        def seconds(column: int) -> float:
            words = _words("".join(self.header[column : column + 1]))
            is_milliseconds = words & _MILLISECONDS and "ss" not in words  # ELAN has "ss.msec".
            scale = 1000 if is_milliseconds else 1
            return seconds_of(text(column), line) / scale

        start, speaker = seconds(self.start), text(self.speaker)
        stop = seconds(self.stop) if self.stop is not None else start + seconds(self.length or 0)
        if is_failed_formula(speaker):
            raise LineError(line, f"has {speaker[:30]!r} where a speaker belongs")
        recording = field_of(_SUFFIX.sub("", re.split(r"[/\\]", text(self.recording))[-1]))
        return Label(line, speaker, start, stop, recording or None)


def recognises(lines: Sequence[str]) -> bool:
    """Say whether some early row has two times, by some delimiter."""
    return _fit(lines, _delimiter(lines)) > 0


def read(lines: Sequence[str]) -> Iterator[Label]:
    """Yield a label for each row below the title and the header."""
    rows = list(_rows(lines, _delimiter(lines)))
    first = next(n for n, (_, cells) in enumerate(rows) if _is_turn(cells))
    headers = [n for n in range(first) if _is_header(rows[n][1])]
    if headers:
        header, rows = rows[headers[-1]][1], rows[headers[-1] + 1 :]
    else:  # A broken row must not pass for a title.
        header, rows = [], [row for n, row in enumerate(rows) if n >= first or _is_broken(row[1])]
    columns = _Columns.of(header, next(cells for _, cells in rows if _is_turn(cells)))
    if rows[-1][1][0].casefold().rstrip(":") in _TOTALS:
        del rows[-1]
    for line, cells in rows:
        is_remark = is_comment(cells[0]) and not (columns.start and _is_turn(cells))
        if not is_remark and cells != header:  # Tables that were joined repeat their header.
            yield columns.label(line, cells)


def _delimiter(lines: Sequence[str]) -> str:
    return max(_DELIMITERS, key=lambda delimiter: _fit(lines, delimiter))


def _fit(lines: Sequence[str], delimiter: str) -> int:
    """Return how many of the first rows look like a turn or a header, if any is a turn."""
    try:
        rows = [cells for _, cells in _rows(lines[:_SAMPLED_LINES], delimiter, is_strict=False)]
    except LineError:
        return 0
    turns = sum(map(_is_turn, rows))
    return turns and turns + any(map(_is_header, rows))


def _rows(lines: Sequence[str], delimiter: str, *, is_strict: bool = True) -> Iterator[Row]:
    """Yield the rows that are not empty. A quoted cell may span lines."""
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    first = 1
    try:
        for cells in reader:
            if is_strict and any(_swallows_rows(cell, delimiter) for cell in cells):
                raise LineError(first, "opens a quote that takes in the rows after it")
            if any(cells := [cell.strip() for cell in cells]):
                yield first, cells
            first = reader.line_num + 1
    except csv.Error:
        raise LineError(first, "is not a table's row") from None


def _swallows_rows(cell: str, delimiter: str) -> bool:
    return any(_is_turn(line.split(delimiter)) for line in cell.split("\n")[1:])


def _is_turn(cells: Sequence[str]) -> bool:
    return len(cells) > 2 and sum(map(is_time, cells)) >= 2


def _is_broken(cells: Sequence[str]) -> bool:
    has_time = any(map(is_time, cells)) and sum(map(bool, cells)) > 2
    return has_time or any(map(is_failed_formula, cells))


def _is_header(cells: Sequence[str]) -> bool:
    return len(_headed(cells).keys() & {"start", "stop", "length"}) >= 2


def _headed(header: Sequence[str]) -> dict[str, int]:
    """Return the column of each thing that the header names."""
    free, known = dict(enumerate(map(_words, header))), dict[str, int]()
    for key in ("recording", "start", "stop", "length", "speaker"):
        columns = (n for word in _HEADINGS[key] for n, words in free.items() if word in words)
        if (column := next(columns, None)) is not None:
            known[key] = column
            del free[column]
    return known


def _words(heading: str) -> set[str]:
    """Return the words of a heading such as "Start time (ms)", "start_ms" or "startMs"."""
    return {word.lower() for word in re.findall("[A-Z]+(?![a-z])|[A-Z]?[a-z]+", heading)}
