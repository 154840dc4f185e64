"""Channels that are no microphones: hiss, timecode, and the recorder's own mix."""

from collections import Counter

import numpy as np

from cbss.recording.damage.base import Inspector, Report
from cbss.recording.findings import Finding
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
    """Each section votes. A remote guest shares no sound either, but is not steady."""

    def __init__(self, audio: AudioStream) -> None:
        super().__init__(audio)
        self._votes = [Counter[str | None]() for _ in range(self.channels)]
        self._squares: list[Array] = []  # For each chunk, which channels are square waves.
        self._seconds = 0.0

    def sample(self, chunk: Signal, start: int) -> None:
        """Note which channels swing between two levels."""
        some = chunk[:, : self.rate].astype(float)
        is_square = some.std(axis=1) < _SQUARE * np.abs(some - some.mean(axis=1)[:, None]).mean(
            axis=1
        )
        self._squares.append(is_square)
        self._seconds = (start + chunk.shape[1]) / self.rate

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
                    findings.append(Finding(kind, channel, 0, self._seconds))
        return Report(findings)


def _mixes(section: Section, channels: list[int]) -> list[int]:
    """Return the channels that are, moment by moment, a sum of others with weights of one sign."""
    if len(channels) < 3:
        return []
    grams = _grams(section, channels)
    if np.median(np.linalg.eigvalsh(grams)[:, 0]) > _EXPLAINED:
        return []
    kept = list(range(len(channels)))
    while len(kept) > 2:
        # Of two copies the later one goes, as it does when their gains are fixed.
        left = {row: _unexplained(grams, row, kept) for row in kept[::-1]}
        explained = [row for row, shares in left.items() if np.median(shares) < _EXPLAINED]
        if not explained:
            break
        # A part is like the mix only while it sounds alone.
        kept.remove(min(explained, key=lambda row: max(left[row].mean(), _EXPLAINED / 2)))
    # Without a room, or with one talker at a time, true microphones explain each other too. And
    # two that are opposed are more likely a microphone and a difference.
    rest = grams[:, kept][:, :, kept]
    is_real = np.quantile(np.linalg.eigvalsh(rest)[:, 0], 0.1) > _DISTINCT
    return [
        c
        for row, c in enumerate(channels)
        if row not in kept and is_real and rest.mean(axis=0).min() > -0.3
    ]


def _grams(section: Section, channels: list[int]) -> Array:
    """Return the channels' correlations in loud moments, with every frequency counting alike."""
    levels = section.powers[channels].sum(axis=(0, 2))[:-_BLOCK]
    loud = np.flatnonzero(levels >= np.median(levels))
    frames = loud[:: -(-len(loud) // _MOST_BLOCKS), None] + np.arange(_BLOCK)
    blocks = section.spectra[channels][:, frames].astype(complex)
    blocks /= np.sqrt((np.abs(blocks) ** 2).mean(axis=(0, 1, 2)) + 1e-20)
    rows = (
        np.ascontiguousarray(blocks.swapaxes(0, 1))
        .reshape(len(frames), len(channels), -1)
        .view(float)
    )
    rows /= np.linalg.norm(rows, axis=2, keepdims=True) + 1e-20
    return np.maximum(rows @ rows.swapaxes(1, 2), 2 * np.eye(len(channels)) - 1)  # If silent too.


def _unexplained(grams: Array, row: int, kept: list[int]) -> Array:
    from scipy.optimize import nnls  # Slow to import, and seldom needed.

    others = [other for other in kept if other != row]
    roots = np.linalg.cholesky(grams + 1e-7 * np.eye(grams.shape[1]))
    return np.array([nnls(root[others].T, root[row], maxiter=1000)[1] ** 2 for root in roots])
