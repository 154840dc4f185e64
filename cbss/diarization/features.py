"""Spatial features of a section's time-frequency points, and a mask of its onsets.

Only onsets tell where a sound comes from: points that stand above the noise and are not decaying.
A decaying point is reverberation, which sounds the same whoever spoke.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np

from cbss.diarization import parameters
from cbss.diarization.onsets import Onsets, scatter
from cbss.methods.spatial.cacgmm import Observations
from cbss.recording.sections import Section
from cbss.signal import Array, Matrices, Spectrogram, power
from cbss.signal.levels import noise_floor, tracked_noise_floor
from cbss.signal.matrices import apply_matrices, covariance
from cbss.signal.whitening import whitening

_TINY = 1e-14


@dataclass(frozen=True, eq=False)
class SpatialFeatures:
    """The features of one section. Arrays are (bin, frame) unless a comment says otherwise."""

    observations: Observations
    onsets: Onsets
    is_reverberant: Array
    noise: Array  # (frame,): the mean log of the noise floor, at the recording's scale.
    cues: Array  # (bin, cue, frame): phase and level differences of pairs of microphones.
    levels: Array  # (channel, frame): the onsets over each microphone's background, in dB.
    is_live: Array  # (channel, frame)
    by_channel: Array  # (channel, frame, bin): the powers.

    @classmethod
    def of(cls, section: Section, whitener: Matrices, is_spoiled: Array) -> Self:
        """Extract the features from channels of equal gain. A spoiled frame has no onsets."""
        spectra, is_live = _unmuted(section)
        own = power(spectra)
        powers = np.ascontiguousarray(own.mean(axis=0).T)
        floor = tracked_noise_floor(powers, _TINY)
        is_loud = (powers > parameters.SPEECH_SNR * floor) & ~is_spoiled
        is_onset = is_loud & (powers > parameters.ONSET_RATIO * _leaky_mean(powers))
        white = apply_matrices(whitener, _unit(spectra))
        observations = Observations.of(white, section.hertz)
        return cls(
            observations=observations,
            onsets=Onsets(
                is_onset=is_onset,
                vectors=white.swapaxes(1, 2)[:, is_onset],
                powers=powers[is_onset],
                noise=scatter(observations, (powers < 2 * floor)[:, None].astype(np.float32)),
            ),
            is_reverberant=is_loud & ~is_onset,
            noise=np.log(floor).mean(axis=0) + 2 * np.log(section.scale),
            cues=_cues(spectra, own),
            levels=_levels(own, is_onset.T, is_live),
            is_live=is_live,
            by_channel=own,
        )


def whitener_for(section: Section, keep: int) -> Matrices:
    """Return the matrices that spread a section's directions evenly."""
    return whitening(covariance(_unit(_unmuted(section)[0])), keep)[0]


def _unmuted(section: Section) -> tuple[Spectrogram, Array]:
    """Return the bins that the features are made from, and when each microphone is live.

    A muted one is given some bleed. Or whoever speaks while it is open would pass for its owner.
    """
    stride = 1 + (section.spectra.shape[2] >= 2 * parameters.ENOUGH_BINS)
    spectra = section.spectra[..., round(parameters.LOWEST_HERTZ / section.hertz) :: stride]
    levels = power(spectra[..., ::8]).sum(axis=2)
    least = np.minimum(parameters.MUTED_POWER * levels.max(axis=0), 3 * noise_floor(levels))
    is_live = levels > least
    spectra, muted = spectra.copy(), np.nonzero(~is_live)
    bleed = np.sqrt(parameters.MUTED_BLEED * power(spectra).sum(axis=0)[muted[1]])
    phases = 2 * np.pi * np.random.default_rng(0).random(bleed.shape, np.float32)
    spectra[muted] = bleed * (np.cos(phases) + 1j * np.sin(phases))  # Far quicker than `exp`.
    return spectra, is_live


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
