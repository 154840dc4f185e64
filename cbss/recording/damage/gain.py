"""A gain that changes on one microphone: a knob that is turned, or automatic gain."""

from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cbss.recording.damage.balance import FLAT_DB, SCATTERS, Balance
from cbss.recording.damage.base import Inspector, Report
from cbss.recording.findings import Finding
from cbss.recording.sections import BLOCK, Section
from cbss.recording.stream import AudioStream
from cbss.signal import Array, Signal
from cbss.signal.smoothing import moving_average
from cbss.signal.spans import runs

_SMALLEST_DB = 2.4  # Heads that turn change the balance by up to 2 dB.
_STEADY_DB = 0.35  # Between two turns of a knob, the track stays this near to one value.
_REVERBERANT = 0.1  # The share of the frames, with the steepest decay, that is reverberation.
_PUSHED = 0.2  # The correlation of loudness with falling gain that marks automatic gain.


class Gain(Inspector):
    """Tracks each channel's gain over that of the first that hears the room."""

    def __init__(self, audio: AudioStream) -> None:
        super().__init__(audio)
        self._base: int | None = None
        self._balances: dict[int, Balance] = {}
        self._scatters: list[float] = []
        # By section: times, sure and quick gains (channel, 2, time) in dB or NaN, levels, and
        # decays. A flat section keeps one value a block, and the others one a frame.
        self._parts: list[tuple[Array, Array, Array, Array]] = []
        self._block_seconds = 0.0

    def listen(self, section: Section) -> None:
        """Extend the tracks."""
        live, frames = np.flatnonzero(section.coheres).tolist(), section.spectra.shape[1]
        self._base = base = live[0] if live and self._base is None else self._base
        if base is None or base not in live:
            return
        tracks = np.full((self.channels, 2, frames), np.nan, np.float32)
        tracks[base] = 0
        for channel in sorted(set(live) - {base}):
            balance = self._balances.setdefault(channel, Balance(base, channel))
            tracks[channel], scatter = balance.extend(section)
            self._scatters.append(scatter)
        kept = np.arange(0, frames, 1 if (np.ptp(tracks, axis=2) > FLAT_DB).any() else BLOCK)
        levels = 10 * np.log10(section.powers[..., 8::4] + 1e-14, dtype=float).mean(axis=2)
        levels += 20 * np.log10(section.scale)
        decays = _decays(levels[live].mean(axis=0))
        self._parts.append((section.times[kept], tracks[..., kept], levels[:, kept], decays[kept]))
        self._block_seconds = BLOCK * section.step

    def report(self, microphones: list[int]) -> Report:
        """Say whose gain moved, and return the curves that undo it."""
        is_tracked = np.any([np.isfinite(part[1]).any(axis=(1, 2)) for part in self._parts], axis=0)
        rows = [channel for channel in microphones if self._parts and is_tracked[channel]]
        if len(rows) < 2 or self._base not in rows:  # Beside a mix, every gain seems to change.
            return Report()
        parts = zip(*self._parts, strict=True)
        times, tracks, levels, decays = (np.concatenate(part, axis=-1) for part in parts)
        blocks = np.arange(times[0], times[-1], self._block_seconds)
        tracks = np.array([[_at(times, times, track) for track in tracks[row]] for row in rows])
        tracks -= np.median(tracks[:, :1], axis=2, keepdims=True)
        if len(rows) > 2:
            tracks -= np.median(tracks, axis=0)
        else:
            relative, heard = tracks[1, 0] - tracks[0, 0], levels[rows]
            loudness = 10 * np.log10(moving_average(10 ** (heard.mean(axis=0) / 10), BLOCK - 1))
            automatic = _is_automatic(*(_at(blocks, times, v) for v in (relative, loudness)))
            culprit = int(automatic > 0) if automatic else _louder_with(relative, heard)
            tracks -= tracks[1 - culprit].copy()

        least = max(_SMALLEST_DB, SCATTERS * np.median(self._scatters))
        is_reverberant = decays >= np.quantile(decays, 1 - _REVERBERANT)
        curves, findings = {}, []
        for channel, (sure, track) in zip(rows, tracks, strict=True):
            coarse = _medians(_at(blocks, times, sure), 5)
            if np.ptp(coarse) <= least:
                continue
            if turns := [(blocks[first], blocks[last]) for first, last in _turns(coarse)]:
                curves[channel], found = _stepped(channel, times, sure, track, turns)
                if max(abs(turn.amount) for turn in found) <= _SMALLEST_DB:
                    continue
            else:
                curves[channel] = moving_average(_medians(track, 3), 3)
                moved = blocks[np.abs(coarse - np.median(coarse)) > least / 2]
                found = [Finding("varying gain", channel, moved[0], moved[-1], np.ptp(coarse))]
            others = [row for row in rows if row != channel]
            balance = levels[channel] - np.median(levels[others], axis=0)
            if _follows(balance[is_reverberant], curves[channel][is_reverberant]):
                findings += found

        def mend(samples: Signal, start: int, faults: list[Finding]) -> None:
            seconds = (start + np.arange(samples.shape[1])) / self.rate
            for channel in {fault.channel for fault in faults}:
                samples[channel] *= 10 ** (-np.interp(seconds, times, curves[channel]) / 20)

        return Report(findings, dict.fromkeys(("gain", "varying gain"), mend))


def _at(wanted: Array, times: Array, values: Array) -> Array:
    return np.interp(wanted, times[np.isfinite(values)], values[np.isfinite(values)])


def _medians(track: Array, width: int) -> Array:
    return np.median(sliding_window_view(np.pad(track, width // 2, "reflect"), width), axis=1)


def _turns(track: Array) -> list[tuple[int, int]]:
    """Return the blocks before and after each turn of a knob, if that is all that happens."""
    spans = ((a, b + 1) for a, b in runs(np.abs(track[2:] - track[:-2]) > 0.5, bridge=1))
    turns = [(a, b) for a, b in spans if abs(track[b] - track[a]) > _SMALLEST_DB]
    edges = np.reshape([0, *(edge for turn in turns for edge in turn), len(track)], (-1, 2))
    rests = [rest - np.median(rest) for rest in (track[a : b + 1] for a, b in edges) if len(rest)]
    is_rare = sum(b - a for a, b in turns) < 0.3 * len(track)
    steady = max(_STEADY_DB, 0.06 * np.ptp(track))
    return turns if is_rare and np.concatenate(rests).std() < steady else []


def _stepped(
    channel: int, times: Array, sure: Array, track: Array, turns: list[tuple[float, float]]
) -> tuple[Array, list[Finding]]:
    """Return the curve with one value between turns, which starts at zero, and the turns."""
    edges = np.searchsorted(times, [times[0], *np.ravel(turns), np.inf]).reshape(-1, 2)
    rests = [float(np.median(sure[first : last + 1])) for first, last in edges]
    curve, findings = np.full(len(track), rests[0]), []
    gaps = zip(edges[:-1, 1], edges[1:, 0], strict=True)
    for (before, after), (first, last) in zip(pairwise(rests), gaps, strict=True):
        way = np.clip(_medians((track[first : last + 1] - before) / (after - before), 3), 0, 1)
        begun = max(np.flatnonzero(way < 0.05), default=0)
        ended = min(begun + np.flatnonzero(way[begun:] > 0.95), default=len(way) - 1)
        curve[first + begun + 1 :] = after
        curve[first + begun + 1 : first + ended] += (before - after) * (1 - way[begun + 1 : ended])
        span = times[[first + begun, first + ended]]
        findings.append(Finding("gain", channel, span[0], span[1], after - before))
    return curve - rests[0], findings


def _decays(levels: Array) -> Array:
    """Return by how many dB each frame is below the loudest of the block before it."""
    recent = sliding_window_view(np.pad(levels, (BLOCK - 1, 0), "edge"), BLOCK)
    return recent.max(axis=1) - levels


def _follows(balance: Array, curve: Array) -> bool:
    """Say whether the reverberation's `balance` moves by half to twice as much as a gain `curve`.

    A gain acts alike on all that a microphone hears. A change of talker moves only the direct
    sound, and a gate that shuts moves the reverberation far more.
    """
    is_high = curve > curve.mean()
    if is_high.all() or not is_high.any():
        return False
    moved, claimed = (np.median(v[is_high]) - np.median(v[~is_high]) for v in (balance, curve))
    return bool(claimed / 2 < moved < 2 * claimed)


def _is_automatic(track: Array, loudness: Array) -> int:
    """Return 1 if the second channel's gain falls when it is loud, -1 if the first's does, or 0."""
    loudness = loudness - loudness.mean()
    louder, rising = (loudness - moving_average(loudness, 25))[1:-1], track[2:] - track[:-2]
    pairs = ((louder, rising), (moving_average(loudness, 5), track - track.mean()))
    quick, slow = (a @ b / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-12) for a, b in pairs)
    pushed = quick if abs(quick) > abs(slow) / 2 else slow
    return 0 if _turns(_medians(track, 5)) or abs(pushed) < _PUSHED else -int(np.sign(pushed))


def _louder_with(track: Array, levels: Array) -> int:
    """Say which of two channels changed, from the second's gain over the first's."""
    is_high = track >= (track.max() + track.min()) / 2
    if is_high.all():
        return 1
    # Talkers grow louder and softer too. But if any level stays put, it is on the other channel.
    shares = [0.01, 0.03, 0.1, 0.5, 0.9]
    high, low = (np.quantile(levels[:, side], shares, axis=1) for side in (is_high, ~is_high))
    return int(np.log(np.abs(high - low) + 0.3).sum(axis=0).argmax())
