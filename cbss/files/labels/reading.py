"""Read the file that `--turns` names, in whichever format it is."""

import hashlib
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from json import detect_encoding
from pathlib import Path

from charset_normalizer import from_bytes

from cbss.diarization.turns import Diarization
from cbss.errors import ConfigError, InputError
from cbss.files.labels import audacity, rttm, segments, subtitles, table, textgrid
from cbss.files.labels.label import Label, LineError

# The first that knows a file reads it.
_FORMATS = (textgrid, segments, rttm, audacity, subtitles, table)
_KNOWN = (
    "cbss reads RTTM, Audacity's labels, TextGrid, WebVTT, SRT, SegLST, WhisperX's JSON, "
    "and tables (CSV or TSV) with a start, an end and a speaker"
)
_MOST_BYTES = 32 << 20
_CODE_PAGES = ["cp1252", "cp1251", "cp932"]
_NAME_WORDS = 4  # "Jan van der Berg"
_SUFFIX = re.compile(r"\.(wav|flac|mp3|m4a|ogg|opus|aiff?|mp4|mov|mkv|webm)$", re.IGNORECASE)
# A label that is used once may be an editor's note if it lasts less than so many seconds, and less
# than this share of the time of whoever speaks most.
_NOTE_SECONDS, _NOTE_SHARE = 3, 0.25


@dataclass(frozen=True)
class LabelFile:
    """The turns in a user's file, by the name of their recording if the file has one."""

    path: Path
    sha256: str
    recordings: Mapping[str | None, Sequence[Label]]

    def turns_of(self, recording: str | None) -> Diarization:
        """Return the turns of the recording with this name, or of the only one in the file."""
        if len(self.recordings) == 1:
            return _diarization(next(iter(self.recordings.values())), self.path.name)
        name = _key(recording or "")
        # Either name may have more of the folders above it.
        alike = (
            k for k in self.recordings if f"/{k}".endswith(f"/{name}") or name.endswith(f"/{k}")
        )
        if len(matches := [name] if name in self.recordings else list(alike)) != 1:
            raise InputError(
                f"is none of the {len(self.recordings)} recordings that {self.path.name} names; "
                "give its turns the name of its result folder, or keep only its lines"
            )
        return _diarization(self.recordings[matches[0]], self.path.name)


def read_labels(path: Path) -> LabelFile:
    """Read any known format, or refuse the first bad line by its number."""
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"{path}: cannot read the turns: {error.strerror}") from None
    if len(data) > _MOST_BYTES:
        raise ConfigError(f"{path}: is too large for a file of labels")
    lines = [line.lstrip("\ufeff") for line in re.split("\r\n|\r|\n", _decoded(data))]
    reader = next((reader for reader in _FORMATS if reader.recognises(lines)), None)
    recordings = defaultdict(list)
    try:
        for label in _turns_among(reader.read(lines) if reader else ()):
            recordings[label.recording and _key(label.recording)].append(label)
        for labels in recordings.values():
            _require_names(labels)
    except LineError as error:
        remedy = "" if recordings or "; " in str(error) else f"; {_KNOWN}"
        unit = "segment" if reader is segments else "line"
        raise ConfigError(f"{path}: {unit} {error}{remedy}") from None
    if not recordings:
        raise ConfigError(f"{path}: has no turns in a known format; {_KNOWN}")
    for labels in recordings.values():
        _diarization(labels, path.name)  # Too many speakers are a wrong call too.
    return LabelFile(path.resolve(), hashlib.sha256(data).hexdigest(), dict(recordings))


def _turns_among(labels: Iterable[Label]) -> Iterator[Label]:
    """Leave out the markers, and refuse a label that can be no turn."""
    for label in labels:
        if label.stop < label.start:
            raise LineError(label.line, "stops before it starts")
        if label.stop > label.start:
            if not label.speaker:
                raise LineError(label.line, "names no speaker; give every turn its speaker's name")
            yield label


def _require_names(labels: Sequence[Label]) -> None:
    """Refuse a transcript, in which most labels are sentences that are said once."""
    counts = Counter(label.speaker for label in labels)
    said = [t for t in labels if counts[t.speaker] == 1 and len(t.speaker.split()) > _NAME_WORDS]
    if 2 * len(said) > len(labels):
        problem = f"has {said[0].speaker[:40]!r}, which is what was said; name who said it instead"
        raise LineError(said[0].line, problem)


def _key(recording: str) -> str:
    """Return a recording's name or path, as it is looked up."""
    return rttm.field_of(_SUFFIX.sub("", recording.replace("\\", "/")))


def _diarization(labels: Sequence[Label], file_name: str) -> Diarization:
    """Return the turns. Names that differ in case, form or a last dot get their first spelling."""
    by_speaker = defaultdict(list)
    for label in labels:
        words = unicodedata.normalize("NFKD", label.speaker).casefold().rstrip(".:").split()
        by_speaker[tuple(words)].append(label)
    groups = list(by_speaker.values())
    turns = Diarization.given((own[0].speaker, t.start, t.stop) for own in groups for t in own)
    most = max(sum(label.stop - label.start for label in own) for own in groups)
    doubts = (
        f"{label.speaker[:60]!r} on line {label.line} of {file_name} is used once and briefly, yet "
        "counts as a speaker; if it is a note, delete it and run again"
        for label, *others in groups
        if not others and label.stop - label.start < min(_NOTE_SECONDS, _NOTE_SHARE * most)
    )
    return replace(turns, doubts=tuple(doubts))


def _decoded(data: bytes) -> str:
    """Guess only at what is no Unicode: a guess can garble a few names among many numbers."""
    try:
        return data.decode(detect_encoding(data))
    except UnicodeDecodeError:
        return str(from_bytes(data, cp_isolation=_CODE_PAGES, threshold=1).best() or "")
