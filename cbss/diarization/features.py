"""The points of a spectrogram that tell where a sound comes from.

Those are the ones that stand above the noise and are not dying away. What is dying away is the
room's echo, which sounds the same whoever spoke.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cbss.diarization.parameters import ABOVE_NOISE, NOT_DYING
from cbss.methods.spatial.cacgmm import Observations
from cbss.recording.sections import Section
from cbss.signal import Array, Matrices, Spectrogram, power
from cbss.signal.matrices import apply_matrices, covariance
from cbss.signal.smoothing import moving_average
from cbss.signal.whitening import whitening

_LOWEST_HERTZ = 90
_ENOUGH_BINS = 100  # With twice as many, every other one will do.
_FLOOR_FRAMES, _FLOOR_REACH = 32, 4  # The floor is the least of a second, and four on each side.
_LEAST_TO_MEAN = 2.5  # Steady noise has this much more power than in its quietest patch.
_MEMORY, _MEMORY_FRAMES = 0.7, 8  # Of the leaky mean of the frames before.
_LEVEL_CUE = 0.5  # Beside 1 for the phase.
_BLEED = 0.15
_TINY, _MUTED = 1e-14, 1e-11


@dataclass(frozen=True, eq=False)
class SpatialFeatures:
    """A section's points. The arrays are (bin, frame)."""

    seen: Observations
    powers: Array
    is_onset: Array
    is_echo: Array
    is_noise: Array
    cues: Array  # (bin, cue, frame): the phases and level ratios of pairs of microphones.
    levels: Array  # (channel, frame): the fresh points over each microphone's background, in dB.
    by_channel: Array  # (channel, frame, bin): the powers.

    @classmethod
    def of(cls, section: Section, whitener: Matrices, is_spoiled: Array) -> Self:
        """Sort the points of a section whose channels have equal gains, in unspoiled frames."""
        spectra, is_live = _unmuted(_thinned(section))
        own = power(spectra)
        powers = np.ascontiguousarray(own.mean(axis=0).T)
        floor = _noise_floor(powers)
        is_loud = (powers > ABOVE_NOISE * floor) & ~is_spoiled
        is_onset = is_loud & (powers > NOT_DYING * _leaky_mean(powers))
        return cls(
            seen=Observations.of(apply_matrices(whitener, _unit(spectra)), section.hertz),
            powers=powers,
            is_onset=is_onset,
            is_echo=is_loud & ~is_onset,
            is_noise=powers < 2 * floor,
            cues=_cues(spectra, own),
            levels=_levels(own, is_onset.T, is_live),
            by_channel=own,
        )


def whitener_for(section: Section, keep: int) -> Matrices:
    """Return the matrices that spread a section's directions evenly."""
    return whitening(covariance(_unit(_unmuted(_thinned(section))[0])), keep)[0]


def _thinned(section: Section) -> Spectrogram:
    stride = 1 + (section.spectra.shape[2] >= 2 * _ENOUGH_BINS)
    return section.spectra[..., round(_LOWEST_HERTZ / section.hertz) :: stride]


def _unmuted(spectra: Spectrogram) -> tuple[Spectrogram, Array]:
    """Give a muted microphone some bleed, and say when each is live, (channel, frame).

    Or else whoever speaks while it is open would pass for its owner.
    """
    is_live = power(spectra[..., ::8]).max(axis=2) > _MUTED
    if is_live.all():
        return spectra, is_live
    phases = np.random.default_rng(0).random(spectra.shape, np.float32)
    bleed = np.sqrt(_BLEED * power(spectra).sum(axis=0)) * np.exp(2j * np.pi * phases)
    return np.where(is_live[..., None], spectra, bleed), is_live


def _unit(spectra: Spectrogram) -> Spectrogram:
    return spectra * (power(spectra).sum(axis=0) + _TINY) ** -0.5


def _noise_floor(powers: Array) -> Array:
    """Return the noise near each point. It may change within the minute."""
    smooth = moving_average(moving_average(powers, 3), 5, axis=1)
    is_sound = 1.0 * (powers.max(axis=0) > _TINY)
    smooth[:, moving_average(is_sound, 9) < 0.99] = np.inf  # Digital silence is not the noise.
    least = np.minimum.reduceat(smooth, np.arange(0, powers.shape[1], _FLOOR_FRAMES), axis=1)
    padded = np.pad(least, ((0, 0), (_FLOOR_REACH, _FLOOR_REACH)), "edge")
    least = sliding_window_view(padded, 2 * _FLOOR_REACH + 1, axis=1).min(axis=2)
    return _LEAST_TO_MEAN * np.repeat(least, _FLOOR_FRAMES, axis=1)[:, : powers.shape[1]] + _TINY


def _leaky_mean(powers: Array) -> Array:
    mean = np.zeros_like(powers)
    for lag in range(1, _MEMORY_FRAMES + 1):
        mean[:, lag:] += (1 - _MEMORY) * _MEMORY ** (lag - 1) * powers[:, :-lag]
    return mean


def _levels(powers: Array, is_onset: Array, is_live: Array) -> Array:
    """Echo and noise are alike all over a room, so they show each microphone's gain."""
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
        cue[2] = _LEVEL_CUE * (powers[a] - powers[b]) / (powers[a] + powers[b] + _TINY)
    return cues.reshape(bins, -1, frames)
