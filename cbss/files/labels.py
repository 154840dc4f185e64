"""Who spoke when, in the files that other programs read and write: RTTM and Audacity's labels."""

import codecs
import hashlib
import re
from collections.abc import Container
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from cbss.diarization.turns import Diarization
from cbss.errors import ConfigError, InputError
from cbss.files.text import one_line
from cbss.pipeline.labels import Labels

RTTM_NAME, AUDACITY_NAME = "talkers.rttm", "labels.txt"

_MOST_BYTES = 32 << 20
_NUMBER = re.compile(r"\+?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]{1,2})?")
_COMMENTS = ("#", ";", "//", "\\")  # The last begins Audacity's line for a label's frequencies.
# The kinds of RTTM's lines that tell of no turn.
_OTHER_KINDS = re.compile(
    "SPKR-INFO|SEGMENT|NOSCORE|NO_RT_METADATA|LEXEME|NON-LEX|NON-SPEECH|FILLER|EDIT|IP|SU|CB|A/P"
)


class _Line(NamedTuple):
    recording: str | None  # Only RTTM names it.
    speaker: str
    start: float
    stop: float


@dataclass(frozen=True)
class LabelFile:
    """The turns in a user's file. An RTTM file may have those of several recordings."""

    path: Path
    sha256: str
    lines: tuple[_Line, ...]

    @property
    def recordings(self) -> set[str | None]:
        """The names of the recordings that it tells of."""
        return {line.recording for line in self.lines}

    def turns_of(self, recording: str | None) -> Diarization:
        """Return the turns of the recording with this name, or of the only one in the file."""
        if len(self.recordings) == 1:
            return Diarization.given(line[1:] for line in self.lines)
        if recording is None or _field(recording) not in self.recordings:
            raise InputError(
                f"is none of the {len(self.recordings)} recordings that {self.path.name} names; "
                "put its name in the second field, or keep only its lines"
            )
        return Diarization.given(
            line[1:] for line in self.lines if line.recording == _field(recording)
        )


def read_labels(path: Path) -> LabelFile:
    """Read either format, or refuse the first bad line by its number."""
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"{path}: cannot read the turns: {error.strerror}") from None
    if len(data) > _MOST_BYTES:
        raise ConfigError(f"{path}: is too large for a file of labels")
    lines = []
    for number, text in enumerate(re.split("\r\n|\r|\n", _decoded(data)), 1):
        try:
            lines += _parsed(text.lstrip("\ufeff").strip())
        except ValueError as error:
            raise ConfigError(f"{path}: line {number} {error}") from None
    if not lines:
        raise ConfigError(f"{path}: has no turns; give RTTM, or labels that Audacity exported")
    labels = LabelFile(path.resolve(), hashlib.sha256(data).hexdigest(), tuple(lines))
    for recording in labels.recordings:
        labels.turns_of(recording or "")  # Too many speakers are a wrong call too.
    return labels


def write_labels(folder: Path, recording: str, labels: Labels, skip: Container[str] = ()) -> None:
    """Write both formats, but for the files to `skip`."""
    rttm, audacity = [], []
    for (_, start, stop), speaker in zip(labels.turns, labels.speakers, strict=True):
        times = f"{start:.3f} {stop - start:.3f}"
        rttm.append(f"SPEAKER {_field(recording)} 1 {times} <NA> <NA> {_field(speaker)} <NA> <NA>")
        audacity.append(f"{start:.6f}\t{stop:.6f}\t{_one_cell(speaker)}")
    for name, lines in ((RTTM_NAME, rttm), (AUDACITY_NAME, audacity)):
        if name not in skip:
            (folder / name).write_text("".join(f"{line}\n" for line in lines), "utf-8")


def _field(name: str) -> str:
    """RTTM's fields are parted by spaces, and some of its readers heed a quote that opens one."""
    return re.sub(r"""\s|^["']""", "_", one_line(name))


def _one_cell(name: str) -> str:
    return re.sub("[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", name)


def _decoded(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", "replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if 0 in data[:2]:  # UTF-16 without its mark: a line begins with a letter or a digit.
        return data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")  # What older Windows editors save.


def _parsed(text: str) -> list[_Line]:
    """Return a line's turn, if it has one. A label of no length is a marker."""
    fields = text.split()
    if not fields or text.startswith(_COMMENTS) or _OTHER_KINDS.fullmatch(fields[0]):
        return []
    if fields[0].upper() == "SPEAKER":
        if len(fields) < 8 or fields[7] == "<NA>":
            raise ValueError("names no speaker, which RTTM has in its eighth field")
        start = _seconds(fields[3])
        line = _Line(fields[1], fields[7], start, start + _seconds(fields[4]))
    else:
        if len(fields) < 2:
            raise ValueError("is neither RTTM nor a label's start, stop and speaker")
        first, last, *name = text.split(maxsplit=2)
        line = _Line(None, "".join(name), _seconds(first), _seconds(last))
    if line.stop < line.start:
        raise ValueError("stops before it starts")
    if line.stop > line.start and not line.speaker:
        raise ValueError("names no speaker")
    return [line] if line.stop > line.start else []


def _seconds(text: str) -> float:
    if not _NUMBER.fullmatch(text) or len(text) > 40:
        raise ValueError(f"has {text[:30]!r} where a time in seconds belongs")
    return float(text.replace(",", "."))
