"""Tables from a spreadsheet or an annotation tool, between commas, semicolons or tabs.

A header says what each column holds, and may follow a title. Without one, the rows must leave no
doubt. Nothing is guessed: a table that could be read in two ways is refused.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import dropwhile, takewhile

import numpy as np

from cbss.files.labels.label import (
    TIMECODE,
    Label,
    LineError,
    is_comment,
    is_failed_formula,
    is_time,
    seconds_of,
)
from cbss.signal import Array

Row = tuple[int, list[str]]  # A line's number, and its cells.

_DELIMITERS = "\t;,"
_SAMPLED_LINES = 200  # That the delimiter is chosen by.
# The words that a column's heading may have. The earlier ones are preferred.
_HEADINGS = {
    "recording": ("recording", "session", "file", "uri"),
    "start": ("start", "begin", "onset", "tmin", "from", "in", "offset"),
    "stop": ("end", "stop", "offset", "tmax", "to", "out"),
    "length": ("duration", "dur", "length"),
    "speaker": ("speaker", "talker", "participant", "spk", "who", "name", "tier", "label"),
}
_MILLISECONDS = {"ms", "msec", "millis", "milliseconds"}
_TOTALS = ("total", "sum")  # A last row that begins so is no turn.
_REMEDY = "head its columns start, end (or duration) and speaker"
_ROUNDING = 0.011  # Seconds.


@dataclass(frozen=True)
class _Columns:
    """Which column holds what. Without a `stop` there is a `length`."""

    start: int
    speaker: int
    stop: int | None = None
    length: int | None = None
    recording: int | None = None
    header: Sequence[str] = ()

    def label(self, line: int, cells: Sequence[str]) -> Label:
        """Return a row's label."""

        def seconds(column: int) -> float:
            words = _words(_cell(self.header, column))
            is_milliseconds = words & _MILLISECONDS and "ss" not in words  # ELAN has "ss.msec".
            return seconds_of(_cell(cells, column), line) / (1000 if is_milliseconds else 1)

        start, speaker = seconds(self.start), _cell(cells, self.speaker)
        stop = seconds(self.stop) if self.stop is not None else start + seconds(self.length or 0)
        if is_failed_formula(speaker):
            raise LineError(line, f"has {speaker[:30]!r} where a speaker belongs")
        return Label(line, speaker, start, stop, _cell(cells, self.recording) or None)


def recognises(lines: Sequence[str]) -> bool:
    """Say whether some early row has two times or is a header, by some delimiter."""
    return any(_fit(lines, _delimiter(lines)))


def read(lines: Sequence[str]) -> Iterator[Label]:
    """Yield a label for each row below the title and the header."""
    rows = list(_rows(lines, _delimiter(lines)))
    above = takewhile(lambda row: not _is_turn(row[1]), rows)
    headers = [row for row in above if _is_header(row[1])]
    if len(rows) > 1 and rows[-1][1][0].casefold().rstrip(":") in _TOTALS:
        del rows[-1]
    if headers:
        rows = rows[rows.index(headers[-1]) + 1 :]
        columns = _by_header(*headers[-1], rows)
    else:  # A broken row must not pass for a title.
        rows = list(dropwhile(lambda row: not (_is_turn(row[1]) or _is_broken(row[1])), rows))
        columns = _by_content(rows)
    for line, cells in rows:
        is_remark = is_comment(cells[0]) and not (columns.start and _is_turn(cells))
        if not is_remark and cells != columns.header:  # Joined tables repeat their header.
            yield columns.label(line, cells)


def _by_header(line: int, header: list[str], rows: Sequence[Row]) -> _Columns:
    found, times = _headed(header), _times(rows)
    if missing := [key for key in ("start", "speaker") if key not in found]:
        raise LineError(line, f"has no heading for the {missing[0]}s; {_REMEDY}")
    for key in found.keys() & {"start", "stop"}:
        first, *others = found[key]
        for other in others:
            if {first, other} <= times.keys() and not _is_same(times[first], times[other]):
                raise LineError(
                    line, f"has both {header[first]!r} and {header[other]!r}; {_REMEDY}"
                )
    return _Columns(header=header, **{key: columns[0] for key, columns in found.items()})


def _by_content(rows: Sequence[Row]) -> _Columns:
    """Take two times and a name. ELAN repeats each time in other units, and adds the duration."""
    turns, times = [cells for _, cells in rows if _is_turn(cells)], list[tuple[int, Array]]()
    for column, values in (all_times := _times(rows)).items():
        known = [own for _, own in times]
        known += [known[1] - known[0]] if len(known) > 1 else []
        if not any(_is_same(own, values) for own in known):
            times.append((column, values))
    texts = [n for n, cell in enumerate(turns[0] if turns else ()) if cell and n not in all_times]
    # A name stands before the times or right after them. What was said comes later.
    names = [n for n in texts if n < min(all_times, default=0)] or texts[:1]
    namings = {tuple(_cell(cells, column) for cells in turns) for column in names}
    if len(times) != 2 or len(namings) != 1:
        raise LineError(
            rows[0][0] if rows else 1, f"begins a table whose columns are not clear; {_REMEDY}"
        )
    return _Columns(start=times[0][0], stop=times[1][0], speaker=names[0])


def _times(rows: Sequence[Row]) -> dict[int, Array]:
    """Return the values of each column that mostly has times. Any other cell is NaN."""
    turns = [cells for _, cells in rows if _is_turn(cells)]
    columns = enumerate(zip(*turns, strict=False))
    return {
        n: np.array([seconds_of(cell, 0) if is_time(cell) else np.nan for cell in cells])
        for n, cells in columns
        if 2 * sum(map(is_time, cells)) > len(cells)
    }


def _is_same(one: Array, other: Array) -> bool:
    """Say whether two columns have the same times. The second may count milliseconds."""
    return not ((abs(one - other) > _ROUNDING).any() and (abs(1000 * one - other) > 0.5).any())


def _cell(cells: Sequence[str], column: int | None) -> str:
    return cells[column] if column is not None and column < len(cells) else ""


def _delimiter(lines: Sequence[str]) -> str:
    return max(_DELIMITERS, key=lambda delimiter: _fit(lines, delimiter))


def _fit(lines: Sequence[str], delimiter: str) -> tuple[bool, int]:
    """Say whether the first rows have a header or a whole timecode, and how many are turns."""
    try:
        rows = [cells for _, cells in _rows(lines[:_SAMPLED_LINES], delimiter, is_strict=False)]
    except LineError:
        return False, 0
    is_sure = any(_is_header(cells) or any(map(TIMECODE.fullmatch, cells)) for cells in rows)
    return is_sure, sum(map(_is_turn, rows))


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


def _headed(header: Sequence[str]) -> dict[str, list[int]]:
    """Return the columns that the header names for each thing, under the most telling word."""
    free, found = dict(enumerate(map(_words, header))), dict[str, list[int]]()
    for key, choices in _HEADINGS.items():
        matches = ([n for n, words in free.items() if word in words] for word in choices)
        if columns := next(filter(None, matches), None):
            found[key] = columns
            free = {n: words for n, words in free.items() if n not in columns}
    return found


def _words(heading: str) -> set[str]:
    """Return the words of a heading such as "Start time (ms)", "startMs" or "starttime"."""
    words = re.findall("[A-Z]+(?![a-z])|[A-Z]?[a-z]+", heading)
    return {re.sub("(?<=.)(time|name|id)$", "", word.lower()) for word in words}
