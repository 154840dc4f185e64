"""Sections: about a minute of short-time spectra, for the damage inspectors and the diarizer.

A room gives each place a pattern of echoes between two microphones. Two moments with the same
pattern hold the same source in the same place, whatever it says and however loud.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cbss.recording.character import CLOSE_DB, SWING_BAND, swings_of
from cbss.settings.limits import CHUNK_SECONDS, QUIETEST
from cbss.signal import TINY, Array, Signal, Spectrogram, power
from cbss.signal.decimation import lowered
from cbss.signal.gcc_phat import reverberant_part
from cbss.signal.geometry import short_stft
from cbss.signal.matrices import hermitian
from cbss.signal.stft import TightStft
from cbss.signal.streams import Window, with_context

HIGHEST_HERTZ = 5000  # Speech has little above, and this keeps the cost alike at every rate.
BLOCK = 8  # Frames that are averaged to tell a place: a quarter of a second.
_SECONDS, _FEWEST_SECONDS = 55, 13  # Of a section, and of the last one.
_FEWEST_BLOCKS = 8  # Less than two seconds are too little to judge.
_PEAK_LIMIT = 3.0  # Of a pattern, in units of its typical size.
_COHERENT = 5.0  # Times the coherence that chance gives.
_REACH = 8  # Of the low-pass filter. The band above `HIGHEST_HERTZ` leaves room for a short one.


@dataclass(frozen=True, eq=False)
class ChannelPair:
    """How a channel hears the sound beside the section's base channel, block by block."""

    phases: Array  # (block, bin): the complex coherence of the two.
    levels: Array  # (block, bin): the channel over the base, in dB.
    echoes: Array  # (block, bin): the spectrum of the echo pattern, with a norm of up to one.

    def followed_by(self, other: "ChannelPair") -> "ChannelPair":
        """Return the blocks of both."""
        both = zip(vars(self).values(), vars(other).values(), strict=True)
        return ChannelPair(*map(np.concatenate, both))


@dataclass(frozen=True, eq=False)
class Section:
    """Spectra up to `HIGHEST_HERTZ`, with the loudest point near one."""

    spectra: Spectrogram
    start: float  # The centre of the first frame, in seconds.
    step: float  # Seconds between frames.
    hertz: float  # Between bins.
    scale: float  # What the spectra were divided by.

    def time(self, frame: float) -> float:
        """Return the seconds at a frame's centre."""
        return self.start + frame * self.step

    @property
    def times(self) -> Array:
        """The seconds at the centre of each frame."""
        return self.start + self.step * np.arange(self.spectra.shape[1])

    def band(self, low: float, high: float) -> slice:
        """Return the bins between two frequencies."""
        return slice(round(low / self.hertz), round(high / self.hertz))

    @cached_property
    def powers(self) -> Array:
        """The power of every point."""
        return power(self.spectra)

    @cached_property
    def coherence(self) -> Array:
        """How much each two channels share, (channel, channel), in units of chance."""
        phasors = np.sign(np.ascontiguousarray(self.spectra[:, ::2, 4::4].transpose(2, 0, 1)))
        shared = np.median(power(phasors @ hermitian(phasors)), axis=0) / phasors.shape[2]
        return shared * (1 - np.eye(len(shared)))

    @cached_property
    def coheres(self) -> Array:
        """Whether each channel shares sound with another."""
        return self.coherence.max(axis=1) > _COHERENT

    @cached_property
    def is_close(self) -> bool:
        """Whether talkers seem to have microphones of their own."""
        levels = self.powers[..., self.band(*SWING_BAND)].sum(axis=2, dtype=float)
        return bool(swings_of(levels).max() > CLOSE_DB)

    def pair(self, base: int, channel: int) -> ChannelPair:
        """Compare a channel with another."""
        if (base, channel) not in self._pairs:
            cross = self.spectra[channel] * self.spectra[base].conj()
            own, other = (_blocks(self.powers[row]) + TINY for row in (channel, base))
            coherence, levels = _blocks(cross) / np.sqrt(own * other), 10 * np.log10(own / other)
            cross *= 1 / (np.abs(cross) + TINY)
            self._pairs[base, channel] = ChannelPair(coherence, levels, _echoes(_blocks(cross)))
        return self._pairs[base, channel]

    @cached_property
    def _pairs(self) -> dict[tuple[int, int], ChannelPair]:
        return {}


def _blocks(values: Array) -> Array:
    count = len(values) // BLOCK
    return values[: count * BLOCK].reshape(count, BLOCK, -1).sum(axis=1) / BLOCK


def _echoes(phases: Array) -> Array:
    """Return the reverberant part of each block's GCC-PHAT, with a norm of up to one."""
    bins = phases.shape[1]
    taper = np.minimum(np.hanning(bins) * 8, 1).astype(np.float32)
    echoes = reverberant_part(phases * taper, _PEAK_LIMIT)
    # Without a room there are no echoes, and rounding must not pass for them.
    return echoes * (np.vecdot(echoes, echoes).real + 0.02 * bins)[:, None] ** -0.5


def chunks_of(blocks: Iterable[Signal], rate: int) -> Iterator[Window]:
    """Yield the chunks that `Sections` takes. Each has a frame of context."""
    return with_context(blocks, CHUNK_SECONDS * rate, short_stft(rate).size)


class Sections:
    """Turns consecutive chunks into sections. The last one is never short.

    Each channel is multiplied by its entry in `gains` (channel, 1).
    """

    def __init__(self, rate: int, channels: int, gains: Array | float = 1.0) -> None:
        size = short_stft(rate).size
        self._rate, self._stft = rate, TightStft(size, size // 2, "sine")
        # Half a window holds a whole number of samples at the lower rate.
        lower = (n for n in range(2, int(rate / 2.3 / HIGHEST_HERTZ) + 1) if size // 2 % n == 0)
        self._factor = max(lower, default=1)
        narrow = TightStft(size // self._factor, size // 2 // self._factor, "sine")
        self._window = np.square(narrow.window)  # Hann, whose side lobes fall quickly.
        self._gains = np.broadcast_to(np.asarray(gains, np.float32), (channels, 1))[..., None]
        self._bins = min(round(HIGHEST_HERTZ * size / rate), size // 2)
        self._held: list[Spectrogram] = []
        self._frames_done = 0
        self.step = self._stft.hop / rate  # Seconds between frames.

    @classmethod
    def first_of(cls, signal: Signal, rate: int) -> Section | None:
        """Return the first section of a signal in memory, unless that is silent or too short."""
        sections, whole = cls(rate, len(signal)), Window(signal, 0, slice(0, signal.shape[1]))
        return next(sections.add(whole), None) or next(sections.flush(), None)

    def add(self, chunk: Window) -> Iterator[Section]:
        """Take the next chunk, and yield a section if one is full."""
        size, hop = self._stft.size, self._stft.hop
        first = chunk.core.start + -(chunk.start + chunk.core.start) % hop
        samples = chunk.samples[:, first : chunk.core.stop + size - 1]  # Frames that begin in it.
        if samples.shape[1] >= size:
            low = lowered(samples, self._factor, _REACH) if self._factor > 1 else samples
            frames = sliding_window_view(low, len(self._window), axis=1)[:, :: hop // self._factor]
            frames = frames[:, : (samples.shape[1] - size) // hop + 1]
            spectra = np.fft.rfft(frames * (self._gains * self._window), norm="ortho")
            self._held.append(spectra[..., : self._bins].astype(np.complex64))
        frames = np.cumsum([0, *(spectra.shape[1] for spectra in self._held)])
        if frames[-1] * self.step > _SECONDS + _FEWEST_SECONDS:
            yield from self.flush(int(np.searchsorted(frames * self.step, _SECONDS)))

    def flush(self, count: int | None = None) -> Iterator[Section]:
        """Yield the first `count` chunks as a section, or all. Silence makes none."""
        taken, self._held = self._held[:count], self._held[count or len(self._held) :]
        if not taken:
            return
        spectra, step = np.concatenate(taken, axis=1), self.step
        start, self._frames_done = self._frames_done, self._frames_done + spectra.shape[1]
        del taken
        scale = float(np.abs(spectra.view(np.float32)).max())
        if scale > QUIETEST and spectra.shape[1] >= _FEWEST_BLOCKS * BLOCK:
            spectra *= 1 / scale
            yield Section(spectra, (start + 1) * step, step, self._rate / self._stft.size, scale)
