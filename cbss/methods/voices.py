"""Tell voices apart by their pitch and their colour, with no trained model."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cbss.signal import Array, power
from cbss.signal.stft import Stft
from cbss.signal.windows import fast_size

_WINDOW_SECONDS = 0.048
_PITCHES = (65, 400)  # Hz
_PITCH_BAND = 1200
_EDGES = np.geomspace(200, 6400, 16)  # Of the bands of the colour, in Hz.
# How much one voice differs from itself, in another place and with other words.
_OWN_PITCH, _OWN_COLOUR_DB = 0.08, 2.5


@dataclass(frozen=True, eq=False)
class Voice:
    """The log of the usual pitch, and the level of each band in dB around their mean."""

    pitch: float
    colour: Array

    @classmethod
    def of(cls, samples: Array, rate: int) -> Self:
        """Listen to the loud frames of one talker."""
        size = fast_size(_WINDOW_SECONDS * rate)
        powers = power(Stft(size, size // 2).analyse(samples)).astype(float) + 1e-30
        levels = powers.sum(axis=1)
        powers = powers[levels >= 0.03 * np.quantile(levels, 0.98)]
        edges = np.unique(np.minimum(_EDGES * size / rate, size // 2).astype(int))
        colour = 10 * np.log10(np.add.reduceat(powers, edges, axis=1)[:, :-1]).mean(axis=0)
        likeness = np.fft.irfft(np.sqrt(powers[:, : int(_PITCH_BAND * size / rate)]), size)
        shortest, longest = (int(rate / pitch) for pitch in _PITCHES[::-1])
        periods = likeness[:, shortest : min(longest, size // 2) + 1] / likeness[:, :1]
        is_voiced = periods.max(axis=1) >= np.quantile(periods.max(axis=1), 0.6)
        period = np.median(shortest + periods[is_voiced].argmax(axis=1))
        return cls(float(np.log(rate / period)), colour - colour.mean())

    def distance(self, other: "Voice") -> float:
        """Return about 1 for the same voice, and more for another."""
        colour = np.sqrt(np.mean((self.colour - other.colour) ** 2)) / _OWN_COLOUR_DB
        return float(np.hypot(min(abs(self.pitch - other.pitch) / _OWN_PITCH, 5), colour))
