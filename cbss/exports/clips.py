"""A WAV for each turn, short enough for a speech recogniser, and the manifests that list them."""

import gzip
import hashlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cbss.exports import SEGMENTS_NAME
from cbss.exports.speakers import Speaker, padded
from cbss.files.audio_out import Encoding, write_sources
from cbss.files.finished import FinishedResult, FinishedTrack, SampleSpan
from cbss.signal.levels import frame_power
from cbss.signal.smoothing import moving_average
from cbss.signal.spans import STEP

MANIFEST_NAMES = ("recordings.jsonl.gz", "supervisions.jsonl.gz", "cuts.jsonl.gz")
FILE_NAME = re.compile(r"\w*-([0-9a-f]{8})-\d+-\d+\.wav")  # Its group is the result's id.

_LONGEST_SECONDS = 29.5  # Whisper hears 30 s at a time.
_SHORTEST_PART_SECONDS = 5  # Of a turn that is split.
_PAUSE_FRAMES = 9  # Longer than the closure of a consonant, which is no place to cut.


@dataclass(frozen=True, kw_only=True)
class Clip:
    """Some samples of one speaker's track."""

    id: str
    speaker: Speaker
    samples: SampleSpan

    @property
    def file_name(self) -> str:
        """The name of its WAV."""
        return f"{self.id}.wav"

    def times(self, rate: int) -> dict[str, float]:
        """Return where it lies in the recording, as its segment has it."""
        start, end = (round(sample / rate, 3) for sample in self.samples)
        return {"start_time": start, "end_time": end}


def clips_of(result: FinishedResult, speakers: Sequence[Speaker]) -> list[Clip]:
    """Return the clips in the order of their starts."""
    prefix = re.sub(r"\W", "_", result.folder.resolve().name)[:40]
    clips = []
    for number, speaker in enumerate(speakers, 1):
        for span in padded(speaker.heard, result.seconds):
            first, last = (round(time * result.rate) for time in span)
            for part in _split(speaker.track, first, last, result.rate):
                name = f"{prefix}-{result.id}-{number}-{1000 * part[0] // result.rate:08}"
                clips.append(Clip(id=name, speaker=speaker, samples=part))
    return sorted(clips, key=lambda clip: clip.samples)


def write_clip(folder: Path, clip: Clip, result: FinishedResult) -> None:
    """Write a clip at its track's rate and sample format."""
    shape = (1, clip.samples[1] - clip.samples[0])
    encoding = Encoding.choose("wav", None, result.subtype, result.rate, shape)
    blocks = (block[None] for block in clip.speaker.track.blocks([clip.samples]))
    write_sources([folder / clip.file_name], blocks, encoding)


def write_manifests(
    draft: Path,
    folder: Path,
    clips: Sequence[Clip],
    result: FinishedResult,
    words: Mapping[str, str],
) -> None:
    """Write into `draft` the lists of clips that will lie in `folder`."""
    segments = [
        {
            "session_id": result.name,
            "segment_id": clip.id,
            "speaker": clip.speaker.name,
            **clip.times(result.rate),
            "words": words.get(clip.id, ""),
            "audio_path": str(folder / clip.file_name),
        }
        for clip in clips
    ]
    (draft / SEGMENTS_NAME).write_bytes(_as_json(segments))
    items = [_lhotse(*pair, result.rate) for pair in zip(clips, segments, strict=True)]
    for kind, name in enumerate(MANIFEST_NAMES):
        lines = "".join(f"{json.dumps(item[kind])}\n" for item in items)
        (draft / name).write_bytes(gzip.compress(lines.encode(), mtime=0))


def filled_words(
    folder: Path, recorded: Mapping[str, Any], clips: Sequence[Clip], rate: int
) -> dict[str, str] | None:
    """Return the words in an earlier list by clip, if a new list with them would lose no edit."""
    times = {clip.id: clip.times(rate) for clip in clips}
    try:
        segments = json.loads((folder / SEGMENTS_NAME).read_bytes())
        blank = _as_json([segment | {"words": ""} for segment in segments])
        filled = {segment["segment_id"]: segment for segment in segments if segment["words"]}
        is_kept = all(times[name].items() <= segment.items() for name, segment in filled.items())
    except (OSError, ValueError, LookupError, TypeError):
        return None
    if is_kept and hashlib.sha256(blank).hexdigest() == recorded.get("sha256"):
        return {name: segment["words"] for name, segment in filled.items()}
    return None


def _as_json(segments: list[dict[str, Any]]) -> bytes:
    """Escapes keep any name whole for a reader that guesses the encoding."""
    return json.dumps(segments, indent=2, sort_keys=True).encode() + b"\n"


def _split(track: FinishedTrack, first: int, last: int, rate: int) -> Iterator[SampleSpan]:
    """Yield a span in parts that are short enough, each cut at the deepest pause in reach."""
    longest, shortest = (round(s * rate) for s in (_LONGEST_SECONDS, _SHORTEST_PART_SECONDS))
    size = round(STEP * rate)
    while last - first > longest:
        reach = (first + shortest, min(first + longest, last - shortest))
        levels = frame_power(np.hstack(list(track.blocks([reach]))), size)[0]
        # The mean is only whole away from the ends.
        inner = moving_average(levels, _PAUSE_FRAMES)[_PAUSE_FRAMES:-_PAUSE_FRAMES]
        cut = reach[0] + (_PAUSE_FRAMES + int(inner.argmin())) * size + size // 2
        yield first, cut
        first = cut
    if last > first:
        yield first, last


def _lhotse(clip: Clip, segment: dict[str, Any], rate: int) -> tuple[dict[str, Any], ...]:
    """Return a clip as lhotse's recording, supervision and cut."""
    length = clip.samples[1] - clip.samples[0]
    whole = {"id": clip.id, "start": 0.0, "duration": length / rate, "channel": 0}
    recording = {
        "id": clip.id,
        "sources": [{"type": "file", "channels": [0], "source": segment["audio_path"]}],
        "sampling_rate": rate,
        "num_samples": length,
        "duration": length / rate,
        "channel_ids": [0],
    }
    custom = {key: segment[key] for key in ("session_id", "start_time", "end_time")}
    supervision = whole | {"recording_id": clip.id, "speaker": clip.speaker.name, "custom": custom}
    cut = whole | {"supervisions": [supervision], "recording": recording, "type": "MonoCut"}
    return recording, supervision, cut
