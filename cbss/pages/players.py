"""A player for each moment: the same seconds of the raw microphones and of every track."""

from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cbss.pages.clips import CLIP_RATE, Size, cut_raw, cut_track, encoded, fair_gains, outline
from cbss.pages.moments import LONGEST_SECONDS, Moment
from cbss.recording import findings
from cbss.recording.stream import AudioStream, Picked
from cbss.signal import Array

_MOST_RAW = 4  # Microphones in one player. Those that its moment is about come first.


@dataclass(frozen=True, kw_only=True)
class TrackFile:
    """A written track. `image` is the channel to play if the file has one for each microphone."""

    name: str
    path: Path
    microphone: int  # From 0.
    image: int
    gain: float


def players(
    moments: Sequence[Moment], outputs: Sequence[TrackFile], recording: AudioStream, length: float
) -> list[dict[str, Any]]:
    """Return the template's values for each moment of a recording of `length` seconds."""
    numbers = sorted({output.microphone for output in outputs})
    sounds = len(outputs) + min(len(numbers), _MOST_RAW)
    size = Size.of(len(moments) * sounds, min(LONGEST_SECONDS, length))
    starts, lengths = zip(*(m.clip(size.seconds, length) for m in moments), strict=True)

    clips = np.stack(cut_raw(Picked(recording, numbers), starts, size.seconds), axis=1)
    raw = dict(zip(numbers, clips - clips.mean(axis=2, keepdims=True), strict=True))
    tracks = [cut_track(o.path, o.image, starts, size.seconds) / o.gain for o in outputs]
    peaks = {n: float(np.abs(own).max()) for n, own in raw.items()}
    for output, own in zip(outputs, tracks, strict=True):
        peaks[output.microphone] = max(peaks[output.microphone], float(np.abs(own).max()))
    gains = fair_gains(raw, peaks)

    def sound(clips: Array, k: int, microphone: int, **values: object) -> dict[str, object]:
        clip = gains[microphone] * clips[k, : int(lengths[k] * CLIP_RATE)]
        return values | {
            "microphone": microphone + 1,
            "mp3": b64encode(encoded(clip, size.bitrate)).decode(),
            "bars": "".join(
                f"M{x}.5 {10 - y}v{2 * y}" for x, y in enumerate((10 * outline(clip)).astype(int))
            ),
        }

    result = []
    for k, (moment, start) in enumerate(zip(moments, starts, strict=True)):
        first = (*moment.tracks, 0)[0]
        wanted = dict.fromkeys([*(outputs[n].microphone for n in moment.tracks), *numbers])
        result.append(
            {
                "number": k + 1,
                "words": moment.words,
                "time": findings.moments([start]),
                "seconds": round(lengths[k], 2),
                "raw": [sound(raw[n], k, n) for n in sorted(list(wanted)[:_MOST_RAW])],
                "made": [
                    sound(own, k, o.microphone, name=o.name, key=n + 1, is_first=n == first)
                    for n, (o, own) in enumerate(zip(outputs, tracks, strict=True))
                ],
            }
        )
    return result
