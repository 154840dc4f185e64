"""Count sources: which outputs of a demixing hold a talker, and which only noise and echo?

This is for recordings without usable turns. It holds only for sources that keep still.
"""

from dataclasses import dataclass

import numpy as np

from cbss.signal import Array, Signal, power
from cbss.signal.geometry import short_stft
from cbss.signal.levels import noise_floor
from cbss.signal.smoothing import moving_average

_BAND = (90, 3000)  # Hz
_DOMINANT = 0.7  # An output dominates a point with this share of the power of all outputs,
_ABOVE_FLOOR = 12.0  # and this multiple of its own noise floor.
_RUN_FRAMES, _BEST_FRAMES = 15, 40  # An output is judged by its best 0.6 s, however long the rest.
# A talker dominates this share of the band, at these levels below the loudest output.
_DOMINATED, _AT_DB = (0.25, 0.09), (-22, -12)
# An output that correlates this well with a louder one is that talker's echo. The nearer it comes
# to that, the more it must dominate.
_ECHO = 0.45
_MUCH_OVERLAP = (0.17, 0.32)
_LOUD_NOISE_DB = (13, 19)


@dataclass(frozen=True)
class SourceCount:
    """The outputs from the most like a talker to the least, and how many are talkers."""

    ranking: list[int]
    count: int
    overlap: float  # The share of the talkers' power that is spoken over.
    snr_db: float  # The signal-to-noise ratio (SNR): the talkers' power over the noise floor.

    @property
    def talkers(self) -> list[int]:
        """The outputs that hold a talker."""
        return self.ranking[: self.count]

    @property
    def noisiness(self) -> float:
        """From 0 to 1: how loud the noise is."""
        return float(np.interp(self.snr_db, _LOUD_NOISE_DB, (1, 0)))

    @property
    def difficulty(self) -> float:
        """From 0 to 1: how hard the outputs are to improve. Clean overlapping speech has 1."""
        return float(np.interp(self.overlap, _MUCH_OVERLAP, (0, 1))) * (1 - self.noisiness)

    @property
    def judged(self) -> list[int]:
        """The outputs that a run is judged by: the talkers, and at least two."""
        return self.ranking[: max(self.count, 2)]


def count_sources(outputs: Signal, rate: int) -> SourceCount:
    """Count the outputs that dominate the sound at some time."""
    stft = short_stft(rate / 2)  # Half the window shows the gaps between syllables.
    powers = power(stft.analyse(outputs, slice(*(round(f * stft.size / rate) for f in _BAND))))
    powers = moving_average(moving_average(powers, 5, axis=1), 3, axis=2)
    floors = noise_floor(powers[:, ::3], axis=1)
    dominates = (powers > _DOMINANT * powers.sum(axis=0)) & (powers > _ABOVE_FLOOR * floors)
    levels = powers.sum(axis=2, dtype=float) + 1e-30
    decibels = 10 * np.log10(_best(levels) / _best(levels).max())
    dominated = _best(moving_average(dominates.mean(axis=2), _RUN_FRAMES, axis=1))
    needed = np.interp(decibels, _AT_DB, _DOMINATED)

    ranking = np.argsort(
        -(powers * dominates).sum(axis=(1, 2), dtype=float), kind="stable"
    ).tolist()
    swings = np.sqrt(powers[:, ::3])
    swings -= swings.mean(axis=1, keepdims=True)
    swings /= np.linalg.norm(swings, axis=1, keepdims=True) + 1e-30
    flat = swings.reshape(len(swings), -1)
    likeness = flat @ flat.T / swings.shape[2]

    talkers: list[int] = []
    for output in ranking:
        alike = likeness[output, talkers].max() / _ECHO if len(talkers) > 1 else 0
        if dominated[output] * (1 - alike**2) > needed[output]:
            talkers.append(output)

    speech = moving_average(levels[talkers or ranking[:1]], _RUN_FRAMES, axis=1)
    overlap = np.minimum(speech, speech.sum(axis=0) - speech).sum() / speech.sum()
    snr_db = 10 * np.log10(speech.sum(axis=0).mean() / (floors.sum(dtype=float) + 1e-30))
    others = [output for output in ranking if output not in talkers]
    return SourceCount(
        ranking=talkers + others,
        count=len(talkers),
        overlap=float(overlap),
        snr_db=float(snr_db),
    )


def _best(values: Array) -> Array:
    return np.sort(values, axis=1)[:, -min(_BEST_FRAMES, values.shape[1] // 4 + 1)]
