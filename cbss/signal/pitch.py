"""The pitch of each frame of a spectrogram, by the comb that fits its peaks best."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cbss.signal import Array, power
from cbss.signal.geometry import SPEECH_HERTZ, VOICE_HERTZ, short_stft
from cbss.signal.levels import loud_level, noise_floor, share_of_dips
from cbss.signal.smoothing import moving_average

PITCHES = np.geomspace(65, 420, 64)  # Hz
VOICED = 0.2  # How well a comb fits a vowel. Breaths, knocks and clatter stay below.
CLEARLY_VOICED = 0.3  # No single frame of noise reaches this.
GLIDE_STEPS = 3  # A pitch that glides moves by up to 9 % in a frame.
_BAND = (60, 1500)
_PRESUMED = 14  # Frames with a pitch of their own. So a few vowels cannot make a voice an echo.


def pitches_of(powers: Array, hertz: float) -> tuple[Array, Array]:
    """Return each frame's index into `PITCHES`, and how well that pitch fits.

    `powers` are (frame, bin), with `hertz` between bins.
    """
    bins = np.arange(powers.shape[1])[round(_BAND[0] / hertz) : round(_BAND[1] / hertz)]
    magnitudes = np.sqrt(powers[:, bins] + 1e-14)
    peaks = magnitudes - moving_average(magnitudes, 21, axis=1)
    combs = np.cos(2 * np.pi * hertz * bins[:, None] / PITCHES).astype(np.float32)
    fits = peaks @ combs / magnitudes.sum(axis=1, keepdims=True)
    return fits.argmax(axis=1), fits.max(axis=1)


@dataclass(frozen=True, eq=False)
class Melody:
    """One track's pitch, its fit and its power above the noise, in each frame."""

    pitches: Array
    fits: Array
    powers: Array

    @classmethod
    def of(cls, samples: Array, rate: int) -> Self:
        """Follow the pitch of what stands out of the steady noise."""
        stft = short_stft(rate)
        powers = power(stft.analyse(samples, stft.band(rate, 0, VOICE_HERTZ[1])))
        floor = noise_floor(moving_average(powers, 5, axis=1), axis=0)
        powers = np.maximum(powers - 2 * floor, floor / 20)
        powers[:, stft.band(rate, 0, SPEECH_HERTZ[0])] = 0
        return cls(*pitches_of(powers, rate / stft.size), powers.sum(axis=1))

    @cached_property
    def is_voiced(self) -> Array:
        """Whether each frame is audible, and goes on with the clear pitch of the one before."""
        is_clear = (self.fits > CLEARLY_VOICED) & (self.powers > loud_level(self.powers) / 200)
        return is_clear & np.roll(is_clear, 1) & (self._steps <= GLIDE_STEPS)

    @property
    def is_voice(self) -> bool:
        """Whether its pitch glides or its syllables leave dips. Speech has a third of either."""
        glides = np.count_nonzero(self._steps[self.is_voiced]) / (self.is_voiced.sum() + 3)
        return bool(glides + share_of_dips(self.powers) > 1 / 3)

    def share_apart_from(self, other: "Melody") -> float:
        """Return the share of the voiced frames that have another pitch, or are far louder."""
        octaves = np.abs(np.log2(PITCHES[self.pitches] / PITCHES[other.pitches]))
        is_same = (np.minimum(octaves, abs(octaves - 1)) < 1 / 15) & (other.fits > VOICED)
        is_own = self.is_voiced & (~is_same | (self.powers > 4 * other.powers))
        return float((is_own.sum() + _PRESUMED) / (self.is_voiced.sum() + _PRESUMED))

    @property
    def _steps(self) -> Array:
        return np.abs(np.diff(self.pitches, prepend=0))
