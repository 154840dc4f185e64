"""Read audio files block by block, and say what is wrong with those that cannot be read.

libsndfile only ever gets a file descriptor. A path would have to be UTF-8, and with a Python
file object it would swallow Ctrl-C.
"""

import os
import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import zip_longest
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from cbss.errors import InputError
from cbss.files import riff
from cbss.signal import Signal
from cbss.signal.filtering import rechunk

_BLOCK = 8192  # Samples. A decoding error loses the block that it is in, so keep it small.
_HEADERLESS = {"PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW", "ALAW"}
_AUDIO_MAGIC = (b"RIFF", b"RIFX", b"RF64", b"fLaC", b"FORM", b"OggS", b"ID3", b"caff")
# How libsndfile's notes on a file tell of a missing end, in AIFF, AU, CAF and Ogg.
_SHORT_DATA = re.compile(r"(SSND|data|Data Size)\s*: \d+ \(should be|end-of-stream|End-Of-Stream")
_MP3_LENGTH_TAG = re.compile(rb"(Xing|Info)\0\0\0")  # Without it, the length is a guess.
_UNKNOWN_LENGTH = 1 << 60
_CUT_SHORT = "the file is cut short or damaged; only the part before that was read"


class _Stream(soundfile.SoundFile):  # type: ignore[misc]
    """A file read from start to end.

    soundfile seeks after each read of a seekable file. That garbles MP3, and fails in a FLAC
    of unknown length.
    """

    def seekable(self) -> bool:
        return False


class AudioFile:
    """One open audio file: a `Recording`, with facts and warnings about it."""

    def __init__(self, file: BinaryIO, temporary_file: Callable[[], BinaryIO]) -> None:
        self._file = file
        self._layout: dict[str, object] = {}
        self.warnings: list[str] = []
        data = riff.find_data(file)
        with self._open() as sound:
            self.rate: int = sound.samplerate
            self.channels: int = sound.channels
            self.format: str = sound.format
            self.subtype: str = sound.subtype
            self._promised: int = sound.frames
            is_short = data.state == "cut short" if data else _SHORT_DATA.search(sound.extra_info)
        if self.format == "MP3" and not _MP3_LENGTH_TAG.search(os.pread(file.fileno(), 1 << 16, 0)):
            self._promised = 0
        if is_short:
            self.warnings.append(_CUT_SHORT)
        is_unfinished = data and data.state == "unfinished" and self.subtype in _HEADERLESS
        if is_unfinished:
            self.warnings.append(
                "the WAV header gives no true length; the file was read to its end"
            )
        if data and (is_unfinished or data.is_padded):
            self._read_bare(data, temporary_file())

    def blocks(self) -> Iterator[Signal]:
        """Yield the samples from the start, as far as they can be decoded."""
        count, failed = 0, False
        with self._open() as sound:
            try:
                while len(block := sound.read(_BLOCK, dtype="float32", always_2d=True)):
                    count += len(block)
                    yield block.T
            except soundfile.LibsndfileError:
                failed = True
        if (failed or count < self._promised < _UNKNOWN_LENGTH) and _CUT_SHORT not in self.warnings:
            self.warnings.append(_CUT_SHORT)

    def _read_bare(self, data: riff.DataChunk, copy: BinaryIO) -> None:
        """Read on from a copy without the header, which would mislead libsndfile."""
        riff.copy_samples(self._file, data, copy)
        self.subtype = "PCM_24" if data.is_padded else self.subtype
        self._file, self._promised = copy, 0
        self._layout = {
            "format": "RAW",
            "samplerate": self.rate,
            "channels": self.channels,
            "subtype": self.subtype,
            "endian": data.byte_order.upper(),
        }

    def _open(self) -> _Stream:
        descriptor = self._file.fileno()
        os.lseek(descriptor, 0, os.SEEK_SET)
        try:
            # A duplicate, because libsndfile closes the descriptor when it fails.
            return _Stream(os.dup(descriptor), **self._layout)
        except soundfile.LibsndfileError as error:
            head = os.pread(descriptor, 4, 0)
            if not head:
                raise InputError("is empty; check the recording") from None
            if head.startswith(_AUDIO_MAGIC):
                raise InputError(
                    f"has a damaged header or an unsupported encoding ({error.error_string}); "
                    "convert it to a plain WAV"
                ) from None
            raise InputError("is not audio that cbss reads; convert it to WAV or FLAC") from None


class Merged:
    """Files side by side, as the channels of one `Recording`. Short ones end in silence."""

    def __init__(self, parts: Sequence[AudioFile]) -> None:
        rates = [part.rate for part in parts]
        if len(set(rates)) > 1:
            raise InputError(
                f"have different rates ({', '.join(map(str, rates))} Hz); resample them to one"
            )
        self._parts, self._is_ragged = parts, False
        self.rate, self.channels = rates[0], sum(part.channels for part in parts)
        self.format = parts[0].format
        depths = ["DOUBLE", "FLOAT", "PCM_32", "PCM_24", "PCM_16", parts[0].subtype]
        self.subtype = next(depth for depth in depths if any(p.subtype == depth for p in parts))

    @property
    def warnings(self) -> list[str]:
        """What was wrong with the files, as far as they have been read."""
        found = [f"file {n}: {text}" for n, p in enumerate(self._parts, 1) for text in p.warnings]
        if self._is_ragged:
            found.append("the files differ in length; the shorter were padded with silence")
        return found

    def blocks(self) -> Iterator[Signal]:
        """Yield the samples of all files together."""
        for pieces in zip_longest(*(rechunk(part.blocks(), _BLOCK) for part in self._parts)):
            lengths = [0 if piece is None else piece.shape[1] for piece in pieces]
            self._is_ragged |= len(set(lengths)) > 1
            block = np.zeros((self.channels, max(lengths)), np.float32)
            rows = np.split(block, np.cumsum([part.channels for part in self._parts[:-1]]))
            for target, piece, length in zip(rows, pieces, lengths, strict=True):
                target[:, :length] = piece if length else 0
            yield block


Audio = AudioFile | Merged


@contextmanager
def open_audio(paths: Sequence[Path], scratch: Path | None = None) -> Iterator[Audio]:
    """Open one file, or several as one. A damaged WAV may need temporary room in `scratch`."""
    with ExitStack() as resources:

        def temporary_file() -> BinaryIO:
            return resources.enter_context(tempfile.TemporaryFile(dir=scratch))

        parts = []
        for path in paths:
            try:
                parts.append(AudioFile(resources.enter_context(open_input(path)), temporary_file))
            except InputError as error:
                raise InputError(f"{path.name} {error}" if len(paths) > 1 else error) from None
        yield parts[0] if len(parts) == 1 else Merged(parts)


def open_input(path: Path) -> BinaryIO:
    """Open any input for reading, or name the cause."""
    try:
        return path.open("rb", buffering=0)
    except FileNotFoundError:
        raise InputError("does not exist; check the path") from None
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check it and its rights") from None


def read_whole(path: Path) -> tuple[Signal, int]:
    """Return all samples of a file, and its rate. Errors name the file."""
    try:
        with open_audio([path]) as audio:
            nothing = np.zeros((audio.channels, 0), np.float32)
            return np.concatenate([nothing, *audio.blocks()], axis=1), audio.rate
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
