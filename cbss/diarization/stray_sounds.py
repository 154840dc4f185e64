"""Tell a talker from a stray sound, such as typing, a machine, music or applause.

Speech has three traits. Its spectrum changes from syllable to syllable, its pitch glides, and it
takes turns with the other sources. A whisper lacks only the second, and heated talk the third.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cbss.diarization import parameters
from cbss.diarization.voices import VoiceFeatures
from cbss.signal import Array
from cbss.signal.pitch import CLEARLY_VOICED, GLIDE_STEPS
from cbss.signal.smoothing import moving_average
from cbss.signal.spans import runs


@dataclass(frozen=True, eq=False)
class SpeechTraits:
    """The three traits of one source, as weighted sums. Adding two gives those of both."""

    sums: Array = field(default_factory=lambda: np.zeros(3))
    weights: Array = field(default_factory=lambda: np.zeros(3))  # In frames.

    def __add__(self, other: "SpeechTraits") -> "SpeechTraits":
        return SpeechTraits(self.sums + other.sums, self.weights + other.weights)

    def evidence(self) -> dict[str, float]:
        """Return the features that `STRAY` weighs. With few frames they are those of speech."""
        change, glide, turns = (self.sums + parameters.USUAL_SPEECH) / (self.weights + 1)
        return {"always": 1.0, "change": np.log(change), "glide": glide, "turns": turns}

    @cached_property
    def stray_odds(self) -> float:
        """The log odds that the source is no voice."""
        return sum(parameters.STRAY[key] * value for key, value in self.evidence().items())

    @property
    def is_stray(self) -> bool:
        """Whether the source is taken for no voice. In doubt, one whose pitch glides is a voice.

        A flat voice that only ever talks over others has the same traits as a song.
        """
        _, usual_glide, _ = parameters.USUAL_SPEECH
        glides = self.evidence()["glide"] > usual_glide / 2
        return self.stray_odds > (parameters.DOUBTFUL if glides else 0)

    def log_chance_of_one_kind(self, other: "SpeechTraits") -> float:
        """Return the log probability that two sources are both voices, or both stray sounds."""
        a, b = self.stray_odds, other.stray_odds
        return float(np.logaddexp(0, a + b) - np.logaddexp(0, a) - np.logaddexp(0, b))


def speech_traits(shares: Array, powers: Array, voices: VoiceFeatures) -> list[SpeechTraits]:
    """Return each source's traits from its `shares` of the band and `powers`, (source, frame)."""
    nearby = moving_average(powers.astype(float), 2 * parameters.SYLLABLE_FRAMES - 1, axis=1)
    alone = (nearby / (nearby.sum(axis=0) + 1e-30)) ** parameters.SOLO_EXPONENT
    leads = shares > np.maximum(parameters.LEADING * shares.sum(axis=0), parameters.SOUNDING / 2)
    # Pitch and MFCCs are those of the mixture, so they describe a source only where it is alone.
    heard = alone * leads

    lag, steps = parameters.CHANGE_FRAMES, np.abs(np.diff(voices.pitches))
    changes = np.square(voices.mfccs[lag:] - voices.mfccs[:-lag]).sum(axis=1)
    is_pitched = voices.fits > CLEARLY_VOICED
    glides = is_pitched[1:] & is_pitched[:-1] & (steps > 0) & (steps <= GLIDE_STEPS)

    # Loud frames count for more, and all of them together for the frames that the source leads.
    loudness = powers / (powers.sum(axis=1, keepdims=True, dtype=float) + 1e-30)
    loudness *= leads.sum(axis=1, keepdims=True)
    traits = []
    for own, own_alone, own_loudness in zip(heard, alone, loudness, strict=True):
        values = (changes, glides, own_alone)
        counts = (own[lag:] * own[:-lag], own[1:] * own[:-1], own_loudness)
        sums = np.array(list(map(np.dot, values, counts)))
        traits.append(SpeechTraits(sums, np.array(list(map(np.sum, counts)))))
    return traits


def with_steady_part(is_heard: Array, noise: Array) -> Array:
    """Extend the frames in which a stray sound is heard, for as long as it raises the noise floor.

    The floor follows a machine within seconds, so the machine has onsets only as it starts.
    """
    result, floor = is_heard.copy(), np.where(np.isfinite(noise), noise, np.nan)
    for first, last in runs(is_heard, parameters.PHRASE_FRAMES):
        rise = floor[last + parameters.PHRASE_FRAMES :] - floor[first]
        if length := np.logical_and.accumulate(rise > np.log(parameters.RAISED_FLOOR)).sum():
            result[last : last + parameters.PHRASE_FRAMES + length] = True
    return result
