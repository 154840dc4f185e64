"""The formats in which an episode is published, and how each is written."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile

from cbss.errors import ConfigError
from cbss.files.audio_out import FORMATS as LOSSLESS
from cbss.files.audio_out import Encoding, mp3_options, put_before, write_sources
from cbss.signal import Signal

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


def episode_encoding(
    container: str, subtype: str, rate: int, channels: int, tags: Mapping[str, str]
) -> Encoding:
    """Return the encoding for tracks of this subtype and rate. Its length is left at 0."""
    if container in LOSSLESS:
        depth = "pcm16" if subtype in ("PCM_16", "PCM_U8", "PCM_S8") else "pcm24"
        return Encoding(container, depth, rate, channels, 0, tags)
    rate = rate if rate in _RATES[container] else _RATES[container][0]
    bitrate, (least, most) = _BITRATES[container][channels - 1], _OPUS_BITRATES
    level = (most - bitrate / channels) / (most - least)
    opus = {"format": "OGG", "subtype": "OPUS", "compression_level": level}
    options = opus if container == "opus" else mp3_options(rate, bitrate)
    return Encoding(container, "float32", rate, channels, 0, tags, options)


def write_episode(path: Path, blocks: Iterable[Signal], encoding: Encoding) -> None:
    """Write samples, none of which is over full scale."""
    is_mp3 = encoding.container == "mp3"
    blocks = _dithered(blocks) if encoding.sample_format == "pcm16" else blocks
    own = replace(encoding, tags={}) if is_mp3 else encoding
    write_sources([path], (block[None] for block in blocks), own)
    if is_mp3 and encoding.tags:
        put_before(path, 0, _id3(encoding.tags))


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
