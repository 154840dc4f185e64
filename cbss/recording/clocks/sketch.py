"""A light copy of a recording that can be read at any place: one channel, at a low rate."""

from collections.abc import Sequence
from typing import BinaryIO

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cbss.recording.stream import AudioStream, Progress
from cbss.settings.limits import LOUDEST
from cbss.signal import Array, Signal, power
from cbss.signal.levels import frame_power
from cbss.signal.streams import with_context
from cbss.system import read_at

RATE = 8000
ONSET_HOP = 80  # 10 ms.
_CORE_SECONDS = 14  # With a second on each side, a power of two.
_BAND_EDGES = [2, 10, 24, 48, 76]  # In bins of 50 Hz.
_STEEPEST = 2.0  # Of an onset, in log power. A knock must not outvote the words.


class Sketch:
    """The samples lie in a temporary file, and only their onsets and levels in memory.

    `holes` are the spans between files that were joined, which may be some samples off.
    `progress` is for whoever walks through it.
    """

    def __init__(
        self,
        audio: AudioStream,
        file: BinaryIO,
        holes: Sequence[tuple[float, float]] = (),
        progress: Progress | None = None,
    ) -> None:
        self.seams, self.progress = [sum(hole) / 2 for hole in holes], progress
        self._file, self.rate, rate = file, audio.rate, audio.rate
        levels = [np.zeros(0)]
        self.samples, channel, onsets = 0, None, [np.zeros((len(_BAND_EDGES) - 1, 0), "f")]
        for window in with_context(audio.blocks(), _CORE_SECONDS * rate, rate):
            samples = np.where(np.abs(window.samples) <= LOUDEST, window.samples, 0)
            channel = _liveliest(samples, rate) if channel is None else channel
            seconds = _CORE_SECONDS + 2
            spectrum = np.fft.rfft(samples[channel], seconds * rate, norm="forward")
            low = np.fft.irfft(spectrum, seconds * RATE, norm="ortho")
            first, last = (edge * RATE // rate for edge in (window.core.start, window.core.stop))
            file.write(low[first:last].astype(np.float32).tobytes())
            levels.append(frame_power(low[None, first:last].astype(float), RATE / 10)[0])
            onsets.append(_onsets(low)[:, first // ONSET_HOP : last // ONSET_HOP])
            self.samples += window.core.stop - window.core.start
        file.flush()
        self.seconds = self.samples / rate
        self.recorded = self.seconds - sum(stop - start for start, stop in holes)
        self.length = int(self.seconds * RATE)
        self.levels = np.concatenate(levels)  # Of each tenth of a second.
        self.onsets = np.concatenate(onsets, axis=1)
        self.onsets -= self.onsets.sum(axis=1, keepdims=True) / max(self.onsets.shape[1], 1)

    def frames(self, starts: Array, size: int) -> Array:
        """Return (frame, sample) at these rising places, with silence beyond the ends."""
        first, samples = int(starts[0]), np.zeros(starts[-1] - starts[0] + size, np.float32)
        skipped = min(max(-first, 0), len(samples))
        data = read_at(self._file, 4 * max(first, 0), 4 * (len(samples) - skipped))
        samples[skipped : skipped + len(data) // 4] = np.frombuffer(data, np.float32)
        return sliding_window_view(samples, size)[starts - first]


def _liveliest(samples: Signal, rate: int) -> int:
    """Return the channel whose level varies most, which is not a dead one or timecode."""
    size = min(rate // 10, samples.shape[1])
    steps = samples[:, : samples.shape[1] // size * size].reshape(len(samples), -1, size)
    powers = steps.var(axis=2, dtype=float)
    return int(np.log(powers + 1e-4 * powers.mean() + 1e-300).std(axis=1).argmax())


def _onsets(samples: Array) -> Array:
    """Return how steeply the log power rises in each band, (band, step)."""
    frames = sliding_window_view(samples, 2 * ONSET_HOP)[::ONSET_HOP]
    spectra = np.fft.rfft(frames * np.hanning(2 * ONSET_HOP).astype("f"), norm="ortho")
    powers = np.add.reduceat(power(spectra), _BAND_EDGES, axis=1, dtype=float)[:, :-1].T
    levels = np.log(powers + 1e-4 * powers.mean(axis=1, keepdims=True) + 1e-300)
    rises = levels - np.concatenate([levels[:, :2], levels[:, :-2]], axis=1)
    return np.clip(rises, 0, _STEEPEST).astype(np.float32)
