"""Short clips of the raw sound and the tracks, at one level, and small enough to be mailed."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import soundfile

from cbss.files.audio_out import mp3_options
from cbss.recording.stream import AudioStream
from cbss.signal import Array, Signal
from cbss.signal.resampling import resample
from cbss.system import for_libsndfile

CLIP_RATE = 24000
_MOST_BITS = 8 * 2_800_000  # Base64 adds a third, and the page must stay under 5 MB.
_BITRATES = (64_000, 48_000, 32_000, 24_000)
_PADDING_SECONDS = 0.2  # What the encoder adds to a clip.
_EDGE_SECONDS = 0.5  # Read beside a clip, for the resampler.
_LOUD, _PEAK = 0.12, 0.85  # Loud passages are brought to the first, and no peak over the second.
_MOST_BOOST = 30  # Over the loudest microphone, or an unused one's hiss would roar.
_BARS, _RANGE_DB = 40, 45


def fitting(clips: int, seconds: float) -> tuple[float, int]:
    """Return the seconds and the bitrate at which so many clips fit. Quality gives way first."""
    each = _MOST_BITS / clips
    fits = (rate for rate in _BITRATES if rate * (seconds + _PADDING_SECONDS) <= each)
    bitrate = next(fits, _BITRATES[-1])
    return min(seconds, each / bitrate - _PADDING_SECONDS), bitrate


def cut_raw(recording: AudioStream, starts: Sequence[float], seconds: float) -> list[Signal]:
    """Return a clip of all channels for each start, from one pass."""
    order = np.argsort(starts)
    places = (_places(starts[n], seconds, recording.rate) for n in order)
    ratio = CLIP_RATE / recording.rate
    clips = list(resample(recording.blocks(), recording.channels, places, ratio))
    return [clips[n] for n in order.argsort()]


def cut_track(path: Path, channel: int, starts: Sequence[float], seconds: float) -> Signal:
    """Return a written file's clips (clip, sample), of this channel if it has several."""
    clips: list[Signal] = []
    with path.open("rb") as data, soundfile.SoundFile(for_libsndfile(data)) as file:
        rate, row = file.samplerate, min(channel, file.channels - 1)
        for start in starts:
            first = file.seek(int(max(start - _EDGE_SECONDS, 0) * rate))
            piece = file.read(int((seconds + 2 * _EDGE_SECONDS) * rate), "float32", always_2d=True)
            places = _places(start, seconds, rate) - first
            clips += resample([piece.T[[row]]], 1, [places], CLIP_RATE / rate)
    return np.concatenate(clips)


def fair_gains(raw: dict[int, Signal], peaks: dict[int, float]) -> dict[int, float]:
    """Return one gain for each microphone, to be shared by the tracks that are heard at it.

    So a talker is as loud in both, and what a track leaves of the others stays faint.
    """
    gains = {
        n: min(_LOUD / (np.quantile(_bars(clips), 0.9) + 1e-30), _PEAK / (peaks[n] + 1e-30))
        for n, clips in raw.items()
    }
    return {n: float(min(gain, _MOST_BOOST * min(gains.values()))) for n, gain in gains.items()}


def encoded(clip: Array, bitrate: int) -> bytes:
    """Return an MP3 file, which every browser plays."""
    file = io.BytesIO()
    soundfile.write(file, clip, CLIP_RATE, **mp3_options(CLIP_RATE, bitrate))
    return file.getvalue()


def outline(clip: Array) -> Array:
    """Return the heights of the bars that show a clip, from 0 to 1."""
    return (1 + 20 * np.log10(_bars(clip) / _LOUD + 1e-9) / _RANGE_DB).clip(0, 1)


def _bars(clips: Array) -> Array:
    bars = clips[..., : clips.shape[-1] // _BARS * _BARS].reshape(*clips.shape[:-1], _BARS, -1)
    return np.sqrt(np.square(bars, dtype=float).mean(axis=-1))


def _places(start: float, seconds: float, rate: int) -> Array:
    return (start + np.arange(int(seconds * CLIP_RATE)) / CLIP_RATE) * rate
