"""Tell voices apart by pitch and by mel-frequency cepstral coefficients (MFCCs)."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from cbss.diarization import parameters
from cbss.recording.sections import Section, Sections
from cbss.signal import Array, power
from cbss.signal.levels import is_speech
from cbss.signal.pitch import PITCHES, VOICED, pitches_of


@dataclass(frozen=True, eq=False)
class VoiceFeatures:
    """The MFCCs and the pitch of each frame of a section."""

    mfccs: Array  # (frame, coefficient)
    pitches: Array  # Indices into `PITCHES`.
    fits: Array  # How well each frame fits its pitch.

    @classmethod
    def of(cls, section: Section) -> Self:
        """Average the microphones, so that the room at one place affects the MFCCs less."""
        powers = power(section.spectra).mean(axis=0) + 1e-14
        hertz = np.arange(powers.shape[1]) * section.hertz
        mels = np.log1p(hertz / 700)  # The mel scale, but for a factor.
        centres, width = np.linspace(0, mels[-1], parameters.MEL_BANDS + 2, retstep=True)
        bands = np.maximum(1 - np.abs(mels[:, None] - centres[1:-1]) / width, 0)
        orders = np.outer(np.arange(parameters.MEL_BANDS) + 0.5, range(1, parameters.MFCCS + 1))
        cosines = np.cos(np.pi / parameters.MEL_BANDS * orders)
        mfccs = np.log(powers @ bands.astype(np.float32) + 1e-14) @ cosines / parameters.MEL_BANDS

        return cls(mfccs, *pitches_of(powers, section.hertz))


@dataclass(frozen=True, eq=False)
class Voice:
    """Statistics of a talker's voiced frames. Adding two gives those of both sets of frames."""

    frames: int
    sums: Array
    squares: Array
    pitches: Array  # A histogram.

    @classmethod
    def of(cls, frames: VoiceFeatures, own: Array) -> Self:
        """Return the voice in some frames."""
        chosen = own[frames.fits[own] > VOICED]
        mfccs = frames.mfccs[chosen]
        pitches = np.bincount(frames.pitches[chosen], minlength=len(PITCHES))
        return cls(len(mfccs), mfccs.sum(axis=0), mfccs.T @ mfccs, pitches)

    @classmethod
    def of_sound(cls, samples: Array, rate: int) -> "Voice | None":
        """Return the voice in the loud frames of one talker's track. A short track has none."""
        if not (section := Sections.first_of(samples[None], rate)):
            return None
        is_loud = is_speech(section.powers[0].sum(axis=1), parameters.SOFTEST_VOICE)
        return cls.of(VoiceFeatures.of(section), np.flatnonzero(is_loud))

    def __add__(self, other: "Voice") -> "Voice":
        return Voice(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    @cached_property
    def mean_mfcc(self) -> Array:
        """The mean of each coefficient."""
        return self.sums / max(self.frames, 1)

    @cached_property
    def pitch(self) -> float:
        """The median pitch in hertz."""
        return float(PITCHES[np.searchsorted(self.pitches.cumsum(), self.frames / 2)])

    def distances(self, other: "Voice") -> tuple[float, float]:
        """Return the distance of the mean MFCCs and that of the pitches, relative to chance."""
        scatter = sum(v.squares - np.outer(v.sums, v.mean_mfcc) for v in (self, other))
        spread = (scatter + 0.05 * np.eye(parameters.MFCCS)) / (self.frames + other.frames + 1)
        spread = spread + 0.2 * np.diag(spread.diagonal())
        gap = self.mean_mfcc - other.mean_mfcc
        chance = parameters.SYLLABLE_FRAMES * (1 / (self.frames + 1) + 1 / (other.frames + 1))
        timbres = gap @ np.linalg.solve(spread, gap) / parameters.MFCCS / (chance + 0.1)
        pitches = abs(np.log(self.pitch / other.pitch)) / (0.1 + 0.3 * np.sqrt(chance))
        return float(timbres), float(pitches)
