"""A player for each moment: the same seconds of the raw microphones and of every track."""

from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cbss.pages.clips import CLIP_RATE, cut_raw, cut_track, encoded, fair_gains, fitting, outline
from cbss.pipeline.talk import LONGEST_SECONDS, Moment
from cbss.recording import findings
from cbss.recording.picked import Picked
from cbss.recording.stream import AudioStream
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
    moments: Sequence[Moment],
    troubles: Sequence[Moment],
    outputs: Sequence[TrackFile],
    recording: AudioStream,
    length: float,
) -> list[dict[str, Any]]:
    """Return the template's values for each moment of a recording of `length` seconds."""
    usual = sorted({output.microphone for output in outputs})
    numbers = sorted({*usual, *(m.microphone for m in troubles if m.microphone is not None)})
    sounds = len(outputs) + min(len(numbers), _MOST_RAW)
    seconds, bitrate = fitting(len(moments) * sounds, min(LONGEST_SECONDS, length))
    starts, lengths = zip(*(m.excerpt(seconds, length) for m in moments), strict=True)

    clips = np.stack(cut_raw(Picked(recording, numbers), starts, seconds), axis=1)
    raw = dict(zip(numbers, clips - clips.mean(axis=2, keepdims=True), strict=True))
    tracks = [cut_track(o.path, o.image, starts, seconds) / o.gain for o in outputs]
    peaks = {n: float(np.abs(own).max()) for n, own in raw.items()}
    for output, own in zip(outputs, tracks, strict=True):
        peaks[output.microphone] = max(peaks[output.microphone], float(np.abs(own).max()))
    gains = fair_gains(raw, peaks)

    def sound(clips: Array, k: int, microphone: int, **values: object) -> dict[str, object]:
        clip = gains[microphone] * clips[k, : int(lengths[k] * CLIP_RATE)]
        mp3, heights = b64encode(encoded(clip, bitrate)).decode(), (10 * outline(clip)).astype(int)
        bars = "".join(f"M{x}.5 {10 - y}v{2 * y}" for x, y in enumerate(heights))
        return values | {"microphone": microphone + 1, "mp3": mp3, "bars": bars}

    result = []
    for k, (moment, start) in enumerate(zip(moments, starts, strict=True)):
        first = (*moment.tracks, 0)[0]
        damaged = [] if moment.microphone is None else [moment.microphone]
        inside = [own for own in troubles if own.start <= start + lengths[k] and own.stop >= start]
        wanted = [*damaged, *(outputs[n].microphone for n in moment.tracks)]
        wanted += [own.microphone for own in inside if own.microphone is not None]
        shown = sorted(list(dict.fromkeys([*wanted, *usual]))[:_MOST_RAW])
        result.append(
            {
                "number": k + 1,
                "words": moment.words,
                "time": findings.moments([start]),
                "start": round(start, 2),
                "seconds": round(lengths[k], 2),
                "trouble": bool(moment.advice),
                "at": findings.moments([moment.start]),
                "advice": moment.advice,
                "marked": [_mark(own, start, lengths[k]) for own in inside],
                "raw": [sound(raw[n], k, n, is_damaged=n in damaged) for n in shown],
                "made": [
                    sound(own, k, o.microphone, name=o.name, key=n + 1, is_first=n == first)
                    for n, (o, own) in enumerate(zip(outputs, tracks, strict=True))
                ],
            }
        )
    return result


def _mark(trouble: Moment, start: float, seconds: float) -> dict[str, object]:
    """Return where on an excerpt's slider a doubt or a fault lies, in percent."""
    left, right = np.clip(100 * (np.array([trouble.start, trouble.stop]) - start) / seconds, 0, 100)
    text = f"{trouble.words}, {findings.when(trouble.start, trouble.stop)}"
    return {"left": round(left, 1), "width": round(right - left, 1), "text": text}
