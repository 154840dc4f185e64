"""The steady, faint floor under a track. Dead silence between turns would sound like a fault."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cbss.signal import Array, Spectrogram, power
from cbss.signal.levels import noise_floor
from cbss.signal.smoothing import moving_average

_LOOP = 1 << 17  # Samples. At this level nobody hears it come round.
_BELOW_SOUND = 10**-5.8  # 58 dB below the microphone, unless the room itself is quieter.
_APART = 7919  # Samples between the places in the loop at which two tracks begin.


@dataclass(frozen=True, eq=False)
class RoomTone:
    """Noise with the colour of each microphone's pauses: `powers` (microphone, bin) of a sample."""

    powers: Array
    window: int  # That the bins belong to. Above the last one there is no tone.

    @classmethod
    def of(cls, spectra: Spectrogram, window: int, loudness: Array) -> Self:
        """Return the tone for microphones with these spectra, whose samples have this power."""
        powers = moving_average(power(spectra), 9, axis=2)
        floors = noise_floor(powers[:, ::2], axis=1)[:, 0]
        floors /= powers.mean(axis=1).sum(axis=1, keepdims=True) + 1e-30
        floors *= np.minimum(_BELOW_SOUND / (floors.sum(axis=1, keepdims=True) + 1e-30), 0.25)
        return cls((floors * loudness[:, None]).astype(np.float32), window)

    def under(self, microphones: Array, start: int, length: int) -> Array:
        """Return the samples from `start` on, for each track's `microphones` (track, ·)."""
        result = np.empty((*microphones.shape, length), np.float32)
        for (track, place), microphone in np.ndenumerate(microphones):
            loop = np.roll(self._loops[microphone], -start - _APART * track)
            result[track, place] = np.resize(loop, length)
        return result

    @cached_property
    def _loops(self) -> Array:
        bins = np.arange(_LOOP // 2 + 1) * (self.window / _LOOP)
        colours = [np.interp(bins, np.arange(len(row)), row, right=0) for row in self.powers]
        phases = np.exp(2j * np.pi * np.random.default_rng(0).random(len(bins)))
        return np.fft.irfft(np.sqrt(np.multiply(colours, _LOOP * self.window / 2)) * phases).astype(
            "f"
        )
