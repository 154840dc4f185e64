"""The formats in which an episode is published, and how each is written."""

import errno
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import soundfile

from cbss.errors import ConfigError
from cbss.files.audio_out import FORMATS as LOSSLESS
from cbss.files.audio_out import Encoding, mp3_options, put_before, write_sources
from cbss.signal import Signal
from cbss.system import for_libsndfile

EPISODE_FORMATS = (*LOSSLESS, "mp3", "opus")
_BITRATES = {"mp3": (128_000, 192_000), "opus": (96_000, 128_000)}  # For mono and for stereo.
_RATES = {"mp3": (44100, 48000), "opus": (48000,)}  # Other rates become the first of these.
_ID3_FRAMES = {"title": b"TIT2", "artist": b"TPE1", "album": b"TALB"}
_OPUS_BITRATES = (6_000, 256_000)  # Of a channel, at the two ends of libsndfile's scale.


def container_of(path: Path) -> str:
    """Return the format that a file name asks for, if it can be written here."""
    container = path.suffix[1:].lower()
    if container not in EPISODE_FORMATS:
        raise ConfigError(f"{path}: give -o a file name that ends in .wav, .flac, .mp3 or .opus")
    is_missing = {
        "mp3": "MP3" not in soundfile.available_formats(),
        "opus": "OPUS" not in soundfile.available_subtypes("OGG"),
    }
    if is_missing.get(container):
        raise ConfigError(f"this libsndfile cannot write {path.suffix}; upgrade it, or use .wav")
    return container


@dataclass(frozen=True, kw_only=True)
class EpisodeFormat:
    """How an episode is stored."""

    container: str
    sample_format: str  # Of a lossless one.
    rate: int
    channels: int
    tags: Mapping[str, str]  # Any of title, artist and album.

    @classmethod
    def of(
        cls, container: str, subtype: str, rate: int, channels: int, tags: Mapping[str, str]
    ) -> Self:
        """Return the format for tracks of this subtype and rate."""
        rates = _RATES.get(container, (rate,))
        return cls(
            container=container,
            sample_format="pcm16" if subtype in ("PCM_16", "PCM_U8", "PCM_S8") else "pcm24",
            rate=rate if rate in rates else rates[0],
            channels=channels,
            tags=tags,
        )

    @property
    def is_lossy(self) -> bool:
        """Whether encoding changes the waveform, and so its peaks."""
        return self.container not in LOSSLESS

    def write(self, path: Path, blocks: Iterable[Signal], length: int) -> None:
        """Write `length` samples, none of which is over full scale."""
        if not self.is_lossy:
            shape = (self.rate, self.channels, length)
            encoding = Encoding(self.container, self.sample_format, *shape, self.tags)
            blocks = _dithered(blocks) if self.sample_format == "pcm16" else blocks
            write_sources([path], (block[None] for block in blocks), encoding)
            return
        layout = {"samplerate": self.rate, "channels": self.channels, **self._lossy_options()}
        try:
            with (
                path.open("w+b", buffering=0) as file,
                soundfile.SoundFile(for_libsndfile(file), "w", **layout) as sound,
            ):
                for key, text in self.tags.items() if self.container == "opus" else ():
                    setattr(sound, key, text)
                for block in blocks:
                    sound.write(block.T)
        except (soundfile.LibsndfileError, AssertionError):  # soundfile asserts on a short write.
            raise OSError(errno.EIO, "the audio could not be written whole") from None
        if self.container == "mp3" and self.tags:
            put_before(path, 0, _id3(self.tags))

    def _lossy_options(self) -> dict[str, Any]:
        bitrate = _BITRATES[self.container][self.channels - 1]
        if self.container == "mp3":
            return mp3_options(self.rate, bitrate)
        least, most = _OPUS_BITRATES
        level = (most - bitrate / self.channels) / (most - least)
        return {"format": "OGG", "subtype": "OPUS", "compression_level": level}


def _dithered(blocks: Iterable[Signal]) -> Iterator[Signal]:
    """Add triangular noise of one 16-bit step, so that the rounding error follows no sound."""
    rng = np.random.default_rng(0)
    for block in blocks:
        yield block + np.subtract(*rng.random((2, *block.shape), np.float32)) / 2**15


def _id3(tags: Mapping[str, str]) -> bytes:
    """Return an ID3v2.3 tag in UTF-16. libsndfile's own holds only Latin-1."""
    texts = {_ID3_FRAMES[key]: b"\1" + text.encode("utf-16") for key, text in tags.items()}
    frames = b"".join(name + len(t).to_bytes(4) + bytes(2) + t for name, t in texts.items())
    return b"ID3\3\0\0" + bytes(len(frames) >> shift & 127 for shift in (21, 14, 7, 0)) + frames
