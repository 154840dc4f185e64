"""Read audio files block by block, and say what is wrong with those that cannot be read."""

import os
import re
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from cbss.errors import InputError
from cbss.files.containers import pieces_of
from cbss.files.containers.piece import CUT_SHORT, Bytes, Piece
from cbss.signal import Signal
from cbss.system import for_libsndfile, read_at

_BLOCK = 8192  # Samples. A decoding error loses the block that it is in, so keep it small.
_PLAIN, _PLAIN_BLOCK = ("PCM_16", "PCM_24", "PCM_32", "FLOAT"), 1 << 16
_AUDIO_MAGIC = (
    b"RIFF",
    b"RIFX",
    b"RF64",
    b"BW64",
    b"riff",
    b"fLaC",
    b"FORM",
    b"OggS",
    b"ID3",
    b"caff",
)
_SHORT_DATA = re.compile(r"(SSND|Data Size)\s*: \d+ \(should be")  # Of AIFF and AU, in its notes.
_LOSSY = ("MPEG", "VORBIS", "OPUS", "GSM", "IMA_", "MS_", "G72", "VOX", "NMS")
_UNKNOWN_LENGTH = 1 << 60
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
            is_short = not piece.is_checked and _SHORT_DATA.search(sound.extra_info)
            is_promise = self.format != "MP3" and sound.frames < _UNKNOWN_LENGTH
            self._least = sound.frames if is_promise else piece.least_samples
        self.warning = CUT_SHORT if is_short else piece.warning
        if piece.byte_order:
            self._file, self._least = (
                _filled(temporary_file(), islice(piece.content(data), 1, None)),
                0,
            )
            self._layout = {
                "format": "RAW",
                "samplerate": self.rate,
                "channels": self.channels,
                "subtype": self.subtype,
                "endian": piece.byte_order.upper(),
            }

    def blocks(self) -> Iterator[Signal]:
        """Yield the samples as far as they can be decoded, and count them."""
        hushed: Callable[[], AbstractContextManager[None]]
        hushed, count = _muted if self.format == "MP3" else nullcontext, 0
        with hushed():
            sound = self._open()
        is_plain = sound.subtype in _PLAIN and self.format != "FLAC"
        size = _PLAIN_BLOCK if is_plain else _BLOCK
        dtype, scale = quickest_reading(sound.subtype)
        with sound:
            try:
                while True:
                    with hushed():
                        block = sound.read(size, dtype=dtype, always_2d=True)
                    if not len(block):
                        break
                    count += len(block)
                    yield np.multiply(np.ascontiguousarray(block.T), np.float32(scale))
            except soundfile.LibsndfileError:
                self.warning = CUT_SHORT
        if count < self._least:
            self.warning = self.warning or CUT_SHORT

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
    """One open audio file: a `AudioStream`, with facts and warnings about it."""

    def __init__(self, file: BinaryIO, temporary_file: TemporaryFile) -> None:
        first, *others = pieces_of(Bytes(file))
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

    @property
    def warnings(self) -> list[str]:
        """What is wrong with the file, as far as it has been read."""
        return [*dict.fromkeys(part.warning for part in self._parts if part.warning), *self._unread]

    def blocks(self) -> Iterator[Signal]:
        """Yield the samples from the start."""
        for part in self._parts:
            yield from part.blocks()


def open_input(path: Path) -> BinaryIO:
    """Open any input for reading, or name the cause."""
    try:
        return path.open("rb", buffering=0)
    except FileNotFoundError:
        raise InputError("does not exist; check the path") from None
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check it and its rights") from None
