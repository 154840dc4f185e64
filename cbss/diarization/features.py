"""Spatial features of a section's time-frequency points, and a mask of its onsets.

Only onsets tell where a sound comes from: points that stand above the noise and are not decaying.
A decaying point is reverberation, which sounds the same whoever spoke.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np

from cbss.diarization import parameters
from cbss.methods.spatial.cacgmm import Observations
from cbss.recording.sections import Section
from cbss.signal import Array, Matrices, Signal, Spectrogram, power
from cbss.signal.levels import PAUSES, loud_level, noise_floor, tracked_noise_floor
from cbss.signal.matrices import apply_matrices, covariance
from cbss.signal.whitening import whitening

_TINY = 1e-14


@dataclass(frozen=True, eq=False)
class SpatialFeatures:
    """The features of one section. Arrays are (bin, frame) unless a comment says otherwise."""

    observations: Observations
    powers: Array
    is_onset: Array
    is_reverberant: Array
    is_noise: Array
    noise_levels: Array  # (frame,): the mean log of the noise floor, at the recording's scale.
    cues: Array  # (bin, cue, frame): phase and level differences of pairs of microphones.
    levels: Array  # (channel, frame): the onsets over each microphone's background, in dB.
    by_channel: Array  # (channel, frame, bin): the powers.

    @classmethod
    def of(cls, section: Section, whitener: Matrices, is_spoiled: Array) -> Self:
        """Extract the features from channels of equal gain. A spoiled frame has no onsets."""
        spectra, is_live = _unmuted(thinned(section))
        own = power(spectra)
        powers = np.ascontiguousarray(own.mean(axis=0).T)
        floor = tracked_noise_floor(powers, _TINY)
        is_loud = (powers > parameters.SPEECH_SNR * floor) & ~is_spoiled
        is_onset = is_loud & (powers > parameters.ONSET_RATIO * _leaky_mean(powers))
        return cls(
            observations=Observations.of(apply_matrices(whitener, _unit(spectra)), section.hertz),
            powers=powers,
            is_onset=is_onset,
            is_reverberant=is_loud & ~is_onset,
            is_noise=powers < 2 * floor,
            noise_levels=np.log(floor).mean(axis=0) + 2 * np.log(section.scale),
            cues=_cues(spectra, own),
            levels=_levels(own, is_onset.T, is_live),
            by_channel=own,
        )

    @property
    def snr_db(self) -> float:
        """The signal-to-noise ratio (SNR): the loud frames over the quietest ones."""
        levels = self.powers.sum(axis=0, dtype=float) + _TINY
        floor = noise_floor(levels, quiet_share=PAUSES)
        return float(10 * np.log10(loud_level(levels) / floor).item())

    @property
    def onset_weights(self) -> Array:
        """Each onset's amplitude over its bin's mean, so that a word outweighs a breath."""
        means = self.powers.mean(axis=1, keepdims=True)
        return self.is_onset * np.sqrt(self.powers / (means + 1e-30))

    def by_frame(self, weights: Array) -> tuple[Array, Array]:
        """Return the share of the band and the power of each class, both (class, frame).

        `weights` (bin, class, frame) are the classes' shares of each onset.
        """
        return weights.mean(axis=0), np.einsum("fkt,ft->kt", weights, self.powers)


def equalising_gains(signal: Signal) -> Array:
    """Return the gains (channel, 1) that give all channels one level, as the features need."""
    return 1 / (signal.std(axis=1, keepdims=True) + np.float32(1e-30))


def whitener_for(section: Section, keep: int) -> Matrices:
    """Return the matrices that spread a section's directions evenly."""
    return whitening(covariance(_unit(_unmuted(thinned(section))[0])), keep)[0]


def thinned(section: Section) -> Spectrogram:
    """Return the bins that the features are made from."""
    stride = 1 + (section.spectra.shape[2] >= 2 * parameters.ENOUGH_BINS)
    return section.spectra[..., round(parameters.LOWEST_HERTZ / section.hertz) :: stride]


def _unmuted(spectra: Spectrogram) -> tuple[Spectrogram, Array]:
    """Give a muted microphone some bleed, and say when each is live, (channel, frame).

    Without the bleed, whoever speaks while a microphone is open would pass for its owner.
    """
    is_live = power(spectra[..., ::8]).max(axis=2) > parameters.MUTED_POWER
    if is_live.all():
        return spectra, is_live
    phases = np.random.default_rng(0).random(spectra.shape, np.float32)
    bleed = np.sqrt(parameters.MUTED_BLEED * power(spectra).sum(axis=0)) * np.exp(
        2j * np.pi * phases
    )
    return np.where(is_live[..., None], spectra, bleed), is_live


def _unit(spectra: Spectrogram) -> Spectrogram:
    return spectra * (power(spectra).sum(axis=0) + _TINY) ** -0.5


def _leaky_mean(powers: Array) -> Array:
    mean = np.zeros_like(powers)
    for lag in range(1, parameters.MEMORY_FRAMES + 1):
        mean[:, lag:] += (1 - parameters.MEMORY) * parameters.MEMORY ** (lag - 1) * powers[:, :-lag]
    return mean


def _levels(powers: Array, is_onset: Array, is_live: Array) -> Array:
    """Return the onsets' levels over the reverberation and noise, which show each gain."""
    logs = np.log10(powers[:, ::4] + _TINY)
    counted = (is_live[:, ::4, None] & ~is_onset[::4]).astype(np.float32)
    logs -= (logs * counted).sum(axis=0) / counted.sum(axis=0).clip(1)
    background = (logs * counted).sum(axis=(1, 2)) / counted.sum(axis=(1, 2)).clip(1)
    levels = 10 * (np.log10((powers * is_onset).sum(axis=2) + _TINY) - background[:, None])
    return levels - levels.mean(axis=0)


def _cues(spectra: Spectrogram, powers: Array) -> Array:
    count, frames, bins = spectra.shape
    pairs = [(a, b) for a, b in combinations(range(count), 2) if b - a in (1, max(count // 2, 2))]
    cues = np.empty((bins, len(pairs), 3, frames), np.float32)
    for cue, (a, b) in zip(cues.transpose(1, 2, 3, 0), pairs, strict=True):
        cross = spectra[a] * spectra[b].conj()
        cross *= 1 / np.sqrt((powers[a] + _TINY) * (powers[b] + _TINY))
        cue[0], cue[1] = cross.real, cross.imag
        cue[2] = parameters.LEVEL_CUE * (powers[a] - powers[b]) / (powers[a] + powers[b] + _TINY)
    return cues.reshape(bins, -1, frames)
