"""Channels that are no microphones: hiss, timecode, and the recorder's own mix."""

from collections import Counter

import numpy as np

from cbss.recording.damage.base import Inspector, Report
from cbss.recording.findings import Finding
from cbss.recording.mixes import find_mixes
from cbss.recording.sections import Section
from cbss.recording.stream import AudioStream
from cbss.settings.limits import CHUNK_SECONDS
from cbss.signal import Array, Signal

_BLOCK = 2  # Frames in which a fader hardly moves.
_STEADY, _LIVELY = 1.6, 4.0  # Loud moments over quiet ones, in power.
_SQUARE = 1.15  # RMS over mean size. It is 1 for a square wave, and 1.25 for noise.
_EXPLAINED = 3e-3  # What the other channels leave of a mix. Of a microphone they leave far more.
_DISTINCT = 2e-2
_MOST_BLOCKS = 40


class Strays(Inspector):
    """Each section votes on each channel. Hiss is steady and shares no sound with the others."""

    def __init__(self, audio: AudioStream) -> None:
        super().__init__(audio)
        self._votes = [Counter[str | None]() for _ in range(self.channels)]
        self._squares: list[Array] = []  # For each chunk, which channels are square waves.

    def sample(self, chunk: Signal, start: int) -> None:
        """Note which channels swing between two levels."""
        some = chunk[:, : self.rate] - chunk[:, : self.rate].mean(axis=1, keepdims=True)
        deviations = np.sqrt(np.vecdot(some, some) / some.shape[1])
        self._squares.append(deviations < _SQUARE * np.abs(some).mean(axis=1))

    def listen(self, section: Section) -> None:
        """Vote, unless nothing happens in this section."""
        levels = section.powers[..., 4:].sum(axis=2)
        levels = levels[:, levels.any(axis=0)]
        count = levels.shape[1] // 4
        if not count:
            return
        levels = levels[:, : 4 * count].reshape(self.channels, count, 4).sum(axis=2)
        quiet, loud = np.quantile(levels, [0.1, 0.95], axis=1)
        is_lively = loud > _LIVELY * quiet
        if not is_lively.any():
            return
        # Timecode leaks into the microphones, so it may cohere with them.
        is_square = self._squares[int(section.time(section.spectra.shape[1] / 2) // CHUNK_SECONDS)]
        is_stray = (loud < _STEADY * quiet) & (is_square | ~section.coheres)
        mixes = _mixes(section, np.flatnonzero(section.coheres & ~is_stray).tolist())
        for channel, votes in enumerate(self._votes):
            steady = "timecode" if is_square[channel] else "hiss"
            votes[steady if is_stray[channel] else "mix" if channel in mixes else None] += 1

    def report(self, microphones: list[int]) -> Report:
        """Name the channels that nearly all sections took for no microphone."""
        findings = []
        for channel in microphones:
            votes = self._votes[channel]
            for kind, count in votes.most_common(1):
                if kind and (kind == "mix" or count == votes.total()):
                    findings.append(Finding(kind, channel, 0, self.length / self.rate))
        return Report(findings)


def _mixes(section: Section, channels: list[int]) -> list[int]:
    """Return the channels that are, moment by moment, a sum of others with positive gains."""
    if len(channels) < 3:
        return []
    grams = _grams(section, channels)
    mixes = find_mixes(grams, _EXPLAINED)
    kept = [row for row in range(len(channels)) if row not in mixes]
    # Without a room, or with one talker at a time, true microphones explain each other too.
    if mixes and np.quantile(np.linalg.eigvalsh(grams[:, kept][..., kept])[:, 0], 0.1) > _DISTINCT:
        return [channels[row] for row in mixes]
    return []


def _grams(section: Section, channels: list[int]) -> Array:
    """Return the channels' correlations in loud moments, with every frequency counting alike."""
    levels = section.powers[channels].sum(axis=(0, 2))[:-_BLOCK]
    loud = np.flatnonzero(levels >= np.median(levels))
    frames = loud[:: -(-len(loud) // _MOST_BLOCKS), None] + np.arange(_BLOCK)
    blocks = section.spectra[channels][:, frames].astype(complex)
    blocks /= np.sqrt((np.abs(blocks) ** 2).mean(axis=(0, 1, 2)) + 1e-20)
    rows = np.ascontiguousarray(blocks.swapaxes(0, 1))
    rows = rows.reshape(len(frames), len(channels), -1).view(float)
    rows /= np.linalg.norm(rows, axis=2, keepdims=True) + 1e-20
    return np.maximum(rows @ rows.swapaxes(1, 2), 2 * np.eye(len(channels)) - 1)  # If silent too.
