"""Rich Transcription Time Marked (RTTM), the format of NIST's diarization evaluations.

A turn is `SPEAKER recording channel start length <NA> <NA> speaker confidence lookahead`.
"""

import re
from collections.abc import Iterator, Sequence

from cbss.files.labels.label import Label, LineError, content_of, is_time, seconds_of
from cbss.files.text import one_line

_UNKNOWN = "<NA>"
_SPEAKER_FIELD = 7
# The kinds of lines that tell of no turn.
_OTHER_KINDS = re.compile(
    "SPKR-INFO|SEGMENT|NOSCORE|NO_RT_METADATA|LEXEME|NON-LEX|NON-SPEECH|FILLER|EDIT|IP|SU|CB|A/P"
)
_SCORE = re.compile(r"-?[0-9]*[.,][0-9]+(e-?[0-9]+)?")


def recognises(lines: Sequence[str]) -> bool:
    """Say whether the first line is RTTM, and not a table's row that begins with "Speaker"."""
    fields = next((text.split() for _, text in content_of(lines)), [""])
    are_times = [*map(is_time, fields[2:6])]
    has_times = len(fields) > _SPEAKER_FIELD and are_times == [True, True, True, False]
    is_known = fields[0].upper() == "SPEAKER" or _OTHER_KINDS.fullmatch(fields[0])
    return bool(is_known and (_UNKNOWN in fields or has_times))


def read(lines: Sequence[str]) -> Iterator[Label]:
    """Yield the turns. A speaker's name may hold spaces, though the format forbids that."""
    rows = [(number, text.split()) for number, text in content_of(lines)]
    rows = [(number, fields) for number, fields in rows if not _OTHER_KINDS.fullmatch(fields[0])]
    for number, fields in rows:
        if fields[0].upper() != "SPEAKER":
            raise LineError(number, "is not RTTM, as the lines before it are")
        if len(fields) <= _SPEAKER_FIELD or fields[_SPEAKER_FIELD] == _UNKNOWN:
            raise LineError(number, "names no speaker, which RTTM has in its eighth field")
    speakers = _speakers([fields[_SPEAKER_FIELD:] for _, fields in rows])
    for (number, fields), speaker in zip(rows, speakers, strict=True):
        start, length = (seconds_of(time, number) for time in fields[3:5])
        yield Label(number, speaker, start, start + length, fields[1])


def line_of(recording: str, speaker: str, start: float, stop: float) -> str:
    """Return one turn's line."""
    times = f"{start:.3f} {stop - start:.3f}"
    return f"SPEAKER {field_of(recording)} 1 {times} <NA> <NA> {field_of(speaker)} <NA> <NA>"


def field_of(name: str) -> str:
    """Return a name as one field. Spaces part the fields, and some readers heed a quote."""
    return re.sub(r"""\s|^["']""", "_", one_line(name))


def _speakers(tails: list[list[str]]) -> Iterator[str]:
    """Yield each line's speaker, from its fields from the eighth on.

    A whole number after the first word may be a confidence, or part of "Speaker 1". It is a
    confidence if every line has the same one, or if other lines have a fraction there.
    """
    ninths = {tail[1] for tail in tails if len(tail) in (2, 3)}
    has_confidence = len(ninths) == 1 or any(map(_SCORE.fullmatch, ninths))
    for first, *rest in tails:
        if len(rest) in (1, 2) and has_confidence and rest[0].isdecimal():
            rest = []
        ends = (n for n, field in enumerate(rest) if field == _UNKNOWN or _SCORE.fullmatch(field))
        yield " ".join([first, *rest[: next(ends, None)]])
