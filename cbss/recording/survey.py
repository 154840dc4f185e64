"""The first pass over a recording: check every sample, and sum up each few seconds."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cbss.errors import InputError
from cbss.recording.gaps import GapFinder, Gaps
from cbss.recording.sections import chunks_of
from cbss.recording.stream import AudioStream
from cbss.settings import limits
from cbss.signal import Array, Signal, power
from cbss.signal.streams import Window

# A DC offset below this share of its channel's level (-30 dB) stays in the signal, so that the
# sources of an ordinary recording sum to the microphone exactly.
_HARMLESS_OFFSET = 0.03

_SPECTRUM_SIZE, _SPECTRUM_FRAMES = 128, 100  # Of each chunk.


@dataclass(frozen=True)
class Survey:
    """What one pass finds."""

    rate: int
    length: int
    gaps: Gaps
    offset: Array  # (channel, 1): the DC to take out before filtering.
    powers: Array  # Of each channel.
    spectrum: Array  # A rough one of all channels, without DC.
    energies: Array  # (chunk, channel), without DC.

    @property
    def sounding(self) -> int:
        """The number of samples outside the gaps."""
        return self.length - self.gaps.total

    @property
    def seconds(self) -> float:
        """How long those last."""
        return self.sounding / self.rate

    def share_above(self, hertz: float) -> float:
        """Return about how much of the power lies above a frequency."""
        above = self.spectrum[int(hertz * _SPECTRUM_SIZE / self.rate) + 1 :]
        return float(above.sum() / (self.spectrum.sum() + 1e-300))


def survey(audio: AudioStream, inspect: Callable[[Window], None] | None = None) -> Survey:
    """Read a recording through. `inspect` sees each chunk."""
    length, finder, energies = 0, GapFinder(audio.rate), []
    sums, squares = np.zeros((2, audio.channels))
    spectrum = np.zeros(_SPECTRUM_SIZE // 2 + 1)
    for window in chunks_of(audio.blocks(), audio.rate):
        samples, chunk = window.samples, window.samples[:, window.core]
        if not -limits.LOUDEST <= samples.min() <= samples.max() <= limits.LOUDEST:
            first = np.argmin((np.abs(samples) <= limits.LOUDEST).all(axis=0))
            raise InputError(
                f"has NaN, infinite or absurdly large samples at "
                f"{(window.start + first) / audio.rate:.3f} s; repair or cut them"
            )
        if inspect:
            inspect(window)
        length += chunk.shape[1]
        finder.add(chunk)
        means, own_squares = chunk.mean(axis=1).astype(float), np.vecdot(chunk, chunk)
        sums += means * chunk.shape[1]
        squares += own_squares
        energies.append(np.maximum(own_squares - means**2 * chunk.shape[1], 0))
        spectrum += _spectrum(chunk, means)
    if not length:
        raise InputError("holds no samples; check the recording")
    gaps = finder.finish()
    sounding = max(length - gaps.total, 1)
    is_harmful = np.abs(sums) > _HARMLESS_OFFSET * np.sqrt(squares * sounding)
    offset = np.where(is_harmful, sums / sounding, 0).astype(np.float32)[:, None]
    powers = squares / sounding
    return Survey(audio.rate, length, gaps, offset, powers, spectrum, np.array(energies))


def _spectrum(chunk: Signal, means: Array) -> Array:
    count = chunk.shape[1] // _SPECTRUM_SIZE
    frames = chunk[:, : count * _SPECTRUM_SIZE].reshape(len(chunk), count, _SPECTRUM_SIZE)
    some = frames[:, :: count // _SPECTRUM_FRAMES + 1] - means[:, None, None]
    return power(np.fft.rfft(some * np.hanning(_SPECTRUM_SIZE))).sum(axis=(0, 1))
