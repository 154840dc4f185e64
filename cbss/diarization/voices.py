"""Tell voices apart by their pitch and their colour, with no trained model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cbss.diarization.parameters import VOICED
from cbss.recording.sections import Section, Sections
from cbss.signal import Array, power
from cbss.signal.pitch import PITCHES, pitches_of

_BANDS, _CEPSTRA = 24, 14
_MEL_KNEE = 700  # Hz
_ALIKE_FRAMES = 6  # So many frames of one syllable tell no more than one.


@dataclass(frozen=True, eq=False)
class VoiceFeatures:
    """What each frame of a section sounds like."""

    cepstra: Array  # (frame, coefficient)
    pitches: Array  # Places in `PITCHES`.
    is_voiced: Array

    @classmethod
    def of(cls, section: Section) -> Self:
        """Listen to all microphones together, so that the colour of a place counts less."""
        powers = power(section.spectra).mean(axis=0) + 1e-14
        hertz = np.arange(powers.shape[1]) * section.hertz
        mels = np.log1p(hertz / _MEL_KNEE)
        centres, width = np.linspace(0, mels[-1], _BANDS + 2, retstep=True)
        bands = np.maximum(1 - np.abs(mels[:, None] - centres[1:-1]) / width, 0)
        cosines = np.cos(np.pi / _BANDS * np.outer(np.arange(_BANDS) + 0.5, range(1, _CEPSTRA + 1)))
        cepstra = np.log(powers @ bands.astype(np.float32) + 1e-14) @ cosines / _BANDS

        pitches, fits = pitches_of(powers, section.hertz)
        return cls(cepstra, pitches, fits > VOICED)


@dataclass(frozen=True, eq=False)
class Voice:
    """Sums over a talker's voiced frames, so that two add up to the voice of both."""

    frames: int
    sums: Array
    squares: Array
    pitches: Array  # A histogram.

    @classmethod
    def of(cls, frames: VoiceFeatures, own: Array) -> Self:
        """Return the voice in some frames."""
        chosen = own[frames.is_voiced[own]]
        cepstra = frames.cepstra[chosen]
        pitches = np.bincount(frames.pitches[chosen], minlength=len(PITCHES))
        return cls(len(cepstra), cepstra.sum(axis=0), cepstra.T @ cepstra, pitches)

    @classmethod
    def of_sound(cls, samples: Array, rate: int) -> "Voice | None":
        """Return the voice in the loud frames of one talker's track, unless that is too short."""
        if not (section := Sections.first_of(samples[None], rate)):
            return None
        levels = section.powers[0].sum(axis=1)
        return cls.of(
            VoiceFeatures.of(section), np.flatnonzero(levels > 0.01 * np.quantile(levels, 0.95))
        )

    def __add__(self, other: "Voice") -> "Voice":
        return Voice(
            frames=self.frames + other.frames,
            sums=self.sums + other.sums,
            squares=self.squares + other.squares,
            pitches=self.pitches + other.pitches,
        )

    @cached_property
    def mean_mfcc(self) -> Array:
        """The mean cepstrum."""
        return self.sums / max(self.frames, 1)

    @cached_property
    def pitch(self) -> float:
        """The median pitch in hertz."""
        return float(PITCHES[np.searchsorted(self.pitches.cumsum(), self.frames / 2)])

    def distances(self, other: "Voice") -> tuple[float, float]:
        """Return how far apart the colours and the pitches are, beside what chance would give."""
        scatter = sum(v.squares - np.outer(v.sums, v.mean_mfcc) for v in (self, other))
        spread = (scatter + 0.05 * np.eye(_CEPSTRA)) / (self.frames + other.frames + 1)
        spread = spread + 0.2 * np.diag(spread.diagonal())
        gap = self.mean_mfcc - other.mean_mfcc
        chance = _ALIKE_FRAMES * (1 / (self.frames + 1) + 1 / (other.frames + 1))
        colours = gap @ np.linalg.solve(spread, gap) / _CEPSTRA / (chance + 0.1)
        pitches = abs(np.log(self.pitch / other.pitch)) / (0.1 + 0.3 * np.sqrt(chance))
        return float(colours), float(pitches)
