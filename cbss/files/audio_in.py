"""Read audio files block by block, and say what is wrong with those that cannot be read."""

import os
import re
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice, pairwise
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from cbss.errors import InputError
from cbss.files.containers.chunked import pieces
from cbss.files.containers.piece import CUT_SHORT, Bytes, Piece
from cbss.files.containers.tags import after_tags, before_tags
from cbss.signal import Signal
from cbss.signal.spool import Spool
from cbss.signal.streams import BLOCK
from cbss.system import for_libsndfile, read_at

_AUDIO_MAGIC = tuple(b"RIFF RIFX RF64 BW64 riff fLaC FORM OggS ID3 caff".split())
# How libsndfile notes that an AIFF, AU or Ogg file has no end.
_SHORT_DATA = re.compile(r"(SSND|Data Size)\s*: \d+ \(should be|lacks an end-of-stream")
_LOSSY = ("MPEG", "VORBIS", "OPUS", "GSM", "IMA_", "MS_", "G72", "VOX", "NMS")
_COMPRESSED = ("MP3", "OGG", "FLAC")
_OGG_START, _FLAC_START = b"OggS\0\2", b"fLaC\0\0\0\x22"  # What each stream begins with.
_OGG_ENDS = (b"OggS\0\4", b"OggS\0\5")  # A stream's last page begins with one of these.
_MP3_SIZE = re.compile(rb"(?:Xing|Info)\0\0\0.....(....)", re.DOTALL)  # In its length tag.
_STANDARD_ERROR = threading.Lock()

TemporaryFile = Callable[[], BinaryIO]


class _Stream(soundfile.SoundFile):  # type: ignore[misc]
    """A file read from start to end.

    soundfile seeks after each read of a seekable file. That garbles MP3, and fails in a FLAC
    of unknown length.
    """

    def seekable(self) -> bool:
        return False


@contextmanager
def _muted() -> Iterator[None]:
    """Keep the MP3 decoder's chatter off the terminal. It writes straight to descriptor 2."""
    with _STANDARD_ERROR, ExitStack() as stack:
        with suppress(OSError), open(os.devnull, "wb") as nowhere:
            stack.callback(os.close, terminal := os.dup(2))
            stack.callback(os.dup2, terminal, 2)
            os.dup2(nowhere.fileno(), 2)
        yield


def quickest_reading(subtype: str) -> tuple[str, float]:
    """Return the type to read, and its scale. libsndfile is slow to convert 16 bits itself."""
    return ("int16", 2.0**-15) if subtype == "PCM_16" else ("float32", 1)


def _filled(file: BinaryIO, blocks: Iterable[bytes]) -> BinaryIO:
    file.writelines(blocks)
    file.flush()
    return file


class _Piece:
    """One piece of a file, in a form that libsndfile reads whole."""

    def __init__(self, file: BinaryIO, piece: Piece, temporary_file: TemporaryFile) -> None:
        data = Bytes(file)
        self._file, self._layout = file, dict[str, object]()
        if not piece.is_all_of(data):
            # Of bare samples, only the header and a few of them are shown to libsndfile.
            shown = islice(piece.content(data), 2 if piece.byte_order else None)
            self._file = _filled(temporary_file(), shown)
        with _muted(), self._open() as sound:
            self.rate: int = sound.samplerate
            self.channels: int = sound.channels
            self.format: str = sound.format
            self.subtype: str = piece.subtype or sound.subtype
            self.promised: int = sound.frames if sound.frames < sys.maxsize else 0
            self.warning = CUT_SHORT if _SHORT_DATA.search(sound.extra_info) else piece.warning
        self.has_failed = False
        if piece.byte_order:
            self._file = _filled(temporary_file(), islice(piece.content(data), 1, None))
            self._layout = {"format": "RAW", "subtype": self.subtype, "endian": piece.byte_order}
            self._layout |= {"samplerate": self.rate, "channels": self.channels}

    def blocks(self) -> Iterator[Signal]:
        """Yield the samples as far as they can be decoded."""
        with self._open() as sound:
            dtype, scale = quickest_reading(sound.subtype)
            try:
                while len(block := sound.read(BLOCK, dtype=dtype, always_2d=True)):
                    yield np.multiply(np.ascontiguousarray(block.T), np.float32(scale))
            except soundfile.LibsndfileError:
                self.warning, self.has_failed = CUT_SHORT, True

    def _open(self) -> _Stream:
        try:
            return _Stream(for_libsndfile(self._file), **self._layout)
        except soundfile.LibsndfileError as error:
            head = read_at(self._file, 0, 4)
            if not head:
                raise InputError("is empty; check the recording") from None
            if head.startswith(_AUDIO_MAGIC):
                raise InputError(
                    f"has a damaged header or an unsupported encoding ({error.error_string}); "
                    "convert it to a plain WAV"
                ) from None
            raise InputError("is not audio that cbss reads; convert it to WAV or FLAC") from None


class AudioFile:
    """One open audio file: an `AudioStream`, with facts and warnings about it.

    MP3, Ogg and FLAC are decoded at once, into a spool. One that libsndfile does not read whole
    `is_odd`: it is damaged, holds several streams, or does not tell its length. A chained Ogg
    promises no length, since libsndfile sees only the first of its `links`.
    """

    def __init__(self, file: BinaryIO, temporary_file: TemporaryFile) -> None:
        first, *others = pieces(data := Bytes(file)) or _streams(data)
        self._parts, self._unread = [_Piece(file, first, temporary_file)], list[str]()
        self.rate, self.channels = self._parts[0].rate, self._parts[0].channels
        self.format, self.subtype = self._parts[0].format, self._parts[0].subtype
        self.notes: list[str] = []
        self.is_lossy = self.subtype.startswith(_LOSSY)
        for number, piece in enumerate(others, 2):
            try:
                part = _Piece(file, piece, temporary_file)
                if (part.rate, part.channels) != (self.rate, self.channels):
                    raise InputError("has another rate or other channels")
            except InputError as error:
                cause = str(error).split(";")[0]
                self._unread = [f"part {number} of the file {cause}; it was read only up to there"]
                break
            self._parts.append(part)
        self._spool, self.is_odd = None, False
        self.links = _ogg_links(data) if self.format == "OGG" else []
        self.lacks_end = any(all(data.find(e, a) >= b for e in _OGG_ENDS) for a, b in self.links)
        self.promised = 0 if self.links else sum(part.promised for part in self._parts)
        if self.format in _COMPRESSED:
            self._spool = Spool(self._blocks(), temporary_file())
            with _muted():
                length = sum(block.shape[1] for block in self._spool)
            has_failed = any(part.has_failed for part in self._parts)
            self.is_odd = has_failed or not self._is_whole(data, length)

    def _is_whole(self, data: Bytes, length: int) -> bool:
        start = after_tags(data, 0)
        if self.format != "MP3":
            return length >= self.promised and data.find(_OGG_START, start + 1) == len(data)
        if size := _MP3_SIZE.search(data.at(start, 64)):
            return length == self.promised and int.from_bytes(size[1]) == before_tags(data) - start
        # libsndfile guesses the length, and stops there. A steady bit rate ends just before.
        guess, self.promised = self.promised, 0
        return 0.99 * guess < length < guess

    @property
    def warnings(self) -> list[str]:
        """What is wrong with the file, as far as it has been read."""
        return [*dict.fromkeys(part.warning for part in self._parts if part.warning), *self._unread]

    def blocks(self) -> Iterator[Signal]:
        """Yield the samples from the start."""
        return iter(self._spool or self._blocks())

    def _blocks(self) -> Iterator[Signal]:
        return (block for part in self._parts for block in part.blocks())


def _streams(data: Bytes) -> list[Piece]:
    """Return the file, or each FLAC that was joined into it. Of those, ffmpeg would drop sound."""
    starts, is_flac = [0], data.at(0, 4) == b"fLaC"
    while is_flac and (start := data.find(_FLAC_START, starts[-1] + 1)) < len(data):
        starts.append(start)
    return [Piece(*span) for span in pairwise([*starts, len(data)])]


def _ogg_links(data: Bytes) -> list[tuple[int, int]]:
    """Return the links of a chained Ogg. Read as one file, it may end at a change of format."""
    edges = [0]
    while edges[-1] < len(data):  # Streams that begin before an ordinary page play together.
        edges.append(data.find(_OGG_START, data.find(b"OggS\0\0", edges[-1])))
    return list(pairwise(edges)) if len(edges) > 2 else []


def open_input(path: Path) -> BinaryIO:
    """Open any input for reading, or name the cause."""
    try:
        return path.open("rb", buffering=0)
    except FileNotFoundError:
        raise InputError("does not exist; check the path") from None
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check it and its rights") from None
