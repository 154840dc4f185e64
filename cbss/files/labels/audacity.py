"""Audacity's labels: a start, a stop and a text on each line, between tabs or spaces."""

import re
from collections.abc import Iterator, Sequence

from cbss.files.labels.label import Label, LineError, content_of, is_time, seconds_of
from cbss.files.text import without_controls

_BRACKETED = re.compile(r"\[\[([^\[\]]+)\]\]")


def recognises(lines: Sequence[str]) -> bool:
    """Say whether the file has no header, and its first span is two times between blanks."""
    spans = (text.split() for _, text in content_of(lines) if not _is_point(text))
    first = next(spans, [])[:2]
    return len(first) == 2 and all(is_time(time) and not time.endswith(",") for time in first)


def read(lines: Sequence[str]) -> Iterator[Label]:
    """Yield the labels. Any column after a label's text is left out.

    WhisperX writes what was said, after the speaker in double brackets.
    """
    is_whisperx = any(map(_BRACKETED.search, lines))
    for number, text in content_of(lines):
        cells = [cell.strip() for cell in re.split("\t+", lines[number - 1].rstrip())]
        if len(cells) < 3 and _is_point(text):
            continue
        if len(fields := text.split(maxsplit=2)) < 2:
            raise LineError(number, "is not a label's start, stop and speaker")
        if len(cells) == 3:  # Then an empty time, or one with a space in it, shifts nothing.
            fields = cells
        start, stop = (seconds_of(time, number) for time in fields[:2])
        speaker = "".join(fields[2:]).split("\t")[0].strip()
        if is_whisperx:
            speaker = named[1] if (named := _BRACKETED.match(speaker)) else ""
        yield Label(number, speaker, start, stop)


def line_of(speaker: str, start: float, stop: float) -> str:
    """Return one turn's line."""
    return f"{start:.6f}\t{stop:.6f}\t{without_controls(speaker)}"


def _is_point(text: str) -> bool:
    """Say whether a line has one time, and at most a text after it."""
    first, *rest = re.split(r"\s*\t\s*" if "\t" in text else " +", text)
    return is_time(first) and len(rest) <= 1 and not any(is_time(cell) for cell in rest)
