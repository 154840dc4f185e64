"""Write sources to audio files, so that nothing is clipped or lost in silence."""

import errno
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import chain, product
from pathlib import Path
from typing import Any, BinaryIO, Self

import numpy as np
import soundfile

from cbss.errors import ConfigError, InputError
from cbss.files.containers.chunks import wav_chunks
from cbss.files.containers.piece import Bytes
from cbss.signal import Array
from cbss.signal.spool import Spool
from cbss.signal.streams import BLOCK
from cbss.system import for_libsndfile, move, temporary_file

FORMATS = ("wav", "flac")
# Our name: libsndfile's name, and bytes per sample.
SAMPLE_FORMATS = {
    "pcm8": ("PCM_U8", 1),
    "pcm16": ("PCM_16", 2),
    "pcm24": ("PCM_24", 3),
    "pcm32": ("PCM_32", 4),
    "float32": ("FLOAT", 4),
    "float64": ("DOUBLE", 8),
}
_FOLLOWING = {subtype: name for name, (subtype, _) in SAMPLE_FORMATS.items()} | {
    "PCM_S8": "pcm8",
    "ALAC_20": "pcm24",
    "ALAC_24": "pcm24",
    "ALAC_32": "pcm32",
}
_FLAC_SAMPLE_FORMATS = ("pcm8", "pcm16", "pcm24")
_MOST_FLAC_CHANNELS = 8
_LARGEST_WAV = (1 << 32) - (1 << 16)  # Bytes of samples, leaving room for the header.
_HEADROOM = 0.99  # The peak after a gain; it fits even 8 bits.


def mp3_options(rate: int, bitrate: int) -> dict[str, Any]:
    """Return soundfile's options for MP3 from 16 kHz up. A constant bitrate makes seeking exact."""
    least, most = (32_000, 320_000) if rate >= 32000 else (8_000, 160_000)
    level = (most - bitrate) / (most - least)
    return {"format": "MP3", "compression_level": level, "bitrate_mode": "CONSTANT"}


def require_possible(container: str, sample_format: str | None) -> None:
    """Refuse a sample format that the container lacks."""
    if container == "flac" and sample_format not in (None, *_FLAC_SAMPLE_FORMATS):
        raise ConfigError(f"FLAC cannot hold {sample_format}; use pcm24, or --format wav")


@dataclass(frozen=True)
class Encoding:
    """How one result's files are stored."""

    container: str
    sample_format: str
    rate: int
    channels: int
    length: int
    tags: Mapping[str, str] = field(default_factory=dict)  # By soundfile's names.
    lossy: Mapping[str, Any] = field(default_factory=dict)  # soundfile's options for MP3 or Opus.

    @classmethod
    def choose(
        cls, container: str, wanted: str | None, subtype: str, rate: int, shape: tuple[int, int]
    ) -> Self:
        """Follow the input's `subtype` unless another is wanted. Lossy inputs give 16 bits."""
        name = wanted or _FOLLOWING.get(subtype, "pcm16")
        if container == "flac" and shape[0] > _MOST_FLAC_CHANNELS:
            raise InputError(f"has {shape[0]} channels, too many for FLAC images; use --format wav")
        if container == "flac" and name not in _FLAC_SAMPLE_FORMATS:
            name = "pcm24"
        return cls(container, name, rate, *shape)

    @property
    def libsndfile(self) -> Mapping[str, Any]:
        """The format and subtype. A WAV past 4 GiB would reopen short, so it becomes RF64."""
        subtype, width = SAMPLE_FORMATS[self.sample_format]
        if self.lossy:
            return self.lossy
        if self.container == "flac":
            return {"format": "FLAC", "subtype": subtype.replace("U8", "S8")}
        is_large = self.length * self.channels * width > _LARGEST_WAV
        return {"format": "RF64" if is_large else "WAV", "subtype": subtype}


def write_sources(paths: Sequence[Path], blocks: Iterable[Array], encoding: Encoding) -> float:
    """Write blocks (source, channel, sample) to one file per source, and return the gain used.

    From the first block that would clip, the sound is set aside until its peak is known.
    """
    stream, loud = iter(blocks), list[Array]()

    def fitting() -> Iterator[Array]:
        for block in stream:
            if encoding.sample_format.startswith("pcm") and max(block.max(), -block.min()) > 1:
                loud.append(block)
                return
            yield block

    length = _write(paths, fitting(), encoding)
    if not loud:
        return 1.0
    with temporary_file(paths[0].parent) as file:
        spool = Spool(chain(_read_back(paths) if length else (), loud, stream), file)
        gain = _HEADROOM / max(float(np.abs(block).max()) for block in spool)
        _write(paths, (block * gain for block in spool), encoding)
    return gain


def _read_back(paths: Sequence[Path]) -> Iterator[Array]:
    with ExitStack() as stack:
        files = (stack.enter_context(path.open("rb", buffering=0)) for path in paths)
        sounds = [stack.enter_context(soundfile.SoundFile(for_libsndfile(file))) for file in files]
        for parts in zip(*(sound.blocks(BLOCK, always_2d=True) for sound in sounds), strict=True):
            yield np.swapaxes(parts, 1, 2)


def _write(paths: Sequence[Path], blocks: Iterable[Array], encoding: Encoding) -> int:
    """Write the files, and return their length."""
    length = 0
    with ExitStack() as stack:
        files = [stack.enter_context(path.open("w+b", buffering=0)) for path in paths]
        layout = {"samplerate": encoding.rate, "channels": encoding.channels, **encoding.libsndfile}
        try:
            with ExitStack() as writing:
                sounds = [
                    writing.enter_context(soundfile.SoundFile(for_libsndfile(file), "w", **layout))
                    for file in files
                ]
                for sound, (key, text) in product(sounds, encoding.tags.items()):
                    setattr(sound, key, text)
                for block in blocks:
                    length += block.shape[2]
                    for sound, source in zip(sounds, block, strict=True):
                        sound.write(_quantised(source.T, encoding.sample_format))
            is_checked = length and not encoding.lossy
            is_whole = not is_checked or all(_is_whole(file, length) for file in files)
        except (soundfile.LibsndfileError, AssertionError):  # soundfile asserts on a short write.
            is_whole = False
        if not is_whole:
            for file in files:  # libsndfile hides the cause, so meet the same wall ourselves.
                file.seek(0, os.SEEK_END)
                file.write(bytes(1 << 16))
                file.write(bytes(1 << 16))
            raise OSError(errno.EIO, "the audio could not be written whole")
        for file in files:
            _clear_peak_time(file)
    return length


def _clear_peak_time(file: BinaryIO) -> None:
    """Zero the time that libsndfile stamps into a float WAV, so equal runs give equal bytes."""
    for chunk in wav_chunks(Bytes(file)):
        if chunk.name == b"PEAK":
            file.seek(chunk.start + 4)
            file.write(bytes(4))
        if chunk.name == b"data":
            return


def _quantised(samples: Array, sample_format: str) -> Array:
    """Round to the nearest step. Left to itself, libsndfile rounds down, which adds DC."""
    if sample_format not in _FLAC_SAMPLE_FORMATS:
        return samples
    steps = 2.0 ** (8 * SAMPLE_FORMATS[sample_format][1] - 1)
    whole = np.rint(samples * steps)
    if sample_format == "pcm16":  # Which libsndfile then writes as it is, and far sooner.
        return whole.clip(-steps, steps - 1, out=whole).astype(np.int16)
    return whole / steps


def _is_whole(file: BinaryIO, length: int) -> bool:
    """Read the last sample back: libsndfile ignores a failure in a FLAC's last block."""
    with soundfile.SoundFile(for_libsndfile(file)) as sound:
        sound.seek(length - 1)
        return bool(sound.frames == length and len(sound.read(1)) == 1)


def put_before(path: Path, place: int, content: bytes) -> None:
    """Insert bytes into a file that we wrote in a folder of our own."""
    copy = path.with_name(".copy")
    with path.open("rb") as old, copy.open("wb") as new:
        new.write(old.read(place) + content)
        shutil.copyfileobj(old, new)
    move(copy, path)
