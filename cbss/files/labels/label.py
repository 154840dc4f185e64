"""What the readers of all formats share: a label, a time, and a comment."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

_NUMBER = r"\+?(?:[0-9]{1,20}(?:[.,][0-9]{0,20})?|[.,][0-9]{1,20})(?:[eE][-+]?[0-9]{1,2})?"
_TIME = re.compile(rf"(?:[0-9]{{1,4}}:){{0,2}}{_NUMBER}")
TIMECODE = re.compile("[0-9]{2}([:;][0-9]{2}){3}")
_COMMENTS = ("#", ";", "//", "\\")  # The last begins Audacity's line for a label's frequencies.
# What a spreadsheet writes for a failed formula, in any language: #VALUE!, #NAME?, #DIV/0!, #N/A.
_FAILED_FORMULA = re.compile(r"#([¡¿]?[\w/]+[!?]|N/?[ADV])(?=$|[\t,;]| +[#0-9])")


class Label(NamedTuple):
    """A span in seconds, its speaker, and its line in the file. One of no length is a marker."""

    line: int
    speaker: str
    start: float
    stop: float
    recording: str | None = None  # If the file names it.


class LineError(ValueError):
    """A line that cannot be read. The message begins with its number."""

    def __init__(self, line: int, problem: str) -> None:
        super().__init__(f"{line} {problem}")


def is_time(text: str) -> bool:
    """Say whether this is a time such as 62.5, 62,5, 1:02.5 or 00:01:02,500."""
    return bool(_TIME.fullmatch(text))


def seconds_of(text: str, line: int) -> float:
    """Return a time in seconds, or refuse its line."""
    if TIMECODE.fullmatch(text):
        raise LineError(line, f"has {text!r}, which counts frames at an unknown rate; give seconds")
    if not is_time(text):
        raise LineError(line, f"has {text[:30]!r} where a time belongs")
    parts = reversed(text.replace(",", ".").split(":"))
    return sum(float(part) * unit for part, unit in zip(parts, (1, 60, 3600), strict=False))


def is_failed_formula(text: str) -> bool:
    """Say whether a line or a cell begins with a spreadsheet's error."""
    return bool(_FAILED_FORMULA.match(text))


def is_comment(text: str) -> bool:
    """Say whether a line or a cell begins a comment."""
    return text.startswith(_COMMENTS) and not is_failed_formula(text)


def content_of(lines: Sequence[str]) -> Iterator[tuple[int, str]]:
    """Yield the number and the text of each line that is neither empty nor a comment."""
    stripped = (line.strip() for line in lines)
    return ((n, text) for n, text in enumerate(stripped, 1) if text and not is_comment(text))
