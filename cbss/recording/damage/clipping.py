"""Samples that were cut off at the largest value that a recorder could hold."""

from dataclasses import dataclass, replace

import numpy as np

from cbss.recording.damage.base import Inspector, Report, joined
from cbss.recording.damage.declipping import declip
from cbss.recording.findings import Finding
from cbss.recording.stream import AudioStream
from cbss.signal import Array, Signal

_FLAT = 0.999  # Of the peak. Dither and rounding keep a flat top from being exact.
_NEAR = 0.97  # Unclipped, the samples between this and the top far outnumber those at the top.
_FEWEST, _MANY = 4, 50
_MOST = 0.3  # A channel that is flat more often than this is a square wave, as timecode is.
_BRIDGE_SECONDS, _PART_SECONDS = 10.0, 0.5  # A longer gap ends a finding, and a part of one.
_HELPERS = 3  # Microphones that help to rebuild the peaks of others.


@dataclass(frozen=True)
class _Plateau:
    channel: int
    level: float  # Negative for the lower one.
    start: int
    stop: int
    count: int
    parts: Array  # (part, start and stop): the stretches with flat samples.


class Clipping(Inspector):
    """A waveform passes its peak once. A clipped one rests there again and again."""

    def __init__(self, audio: AudioStream) -> None:
        super().__init__(audio)
        self._plateaus: list[_Plateau] = []

    def sample(self, chunk: Signal, start: int) -> None:
        """Note each channel's flat tops and bottoms."""
        for channel, samples in enumerate(chunk):
            for level, other in np.array([samples.max(), samples.min()])[[[0, 1], [1, 0]]]:
                beyond = np.greater if level > 0 else np.less
                if level * other >= 0 or np.count_nonzero(beyond(samples, _FLAT * level)) < _FEWEST:
                    continue
                near = np.flatnonzero(beyond(samples, _NEAR * level))
                flat = near[beyond(samples[near], _FLAT * level)]
                if len(near) / 2 < len(flat) < _MOST / 2 * len(samples) and _is_cut(samples, flat):
                    span = (start + flat[0], start + flat[-1] + 1)
                    parts = start + self._parts(flat)
                    self._plateaus.append(_Plateau(channel, float(level), *span, len(flat), parts))

    def _parts(self, flat: Array) -> Array:
        breaks = np.flatnonzero(np.diff(flat) > _PART_SECONDS * self.rate)
        return np.column_stack([flat[[0, *(breaks + 1)]], flat[[*breaks, -1]] + 1])

    def report(self, microphones: list[int]) -> Report:
        """Give one finding for each stretch in which a channel keeps clipping."""
        plateaus = [plateau for plateau in self._plateaus if plateau.channel in microphones]
        times = ((p.channel, p.start / self.rate, p.stop / self.rate) for p in plateaus)
        spans = [Finding("clipping", *own) for own in times]
        findings = []
        for span in joined(spans, _BRIDGE_SECONDS):
            first, last = span.start * self.rate - 1, span.stop * self.rate
            inside = [p for p in plateaus if p.channel == span.channel and first <= p.start <= last]
            percent = 100 * sum(plateau.count for plateau in inside) / self.length
            parts = sorted(map(tuple, (np.vstack([p.parts for p in inside]) / self.rate).tolist()))
            findings.append(replace(span, amount=percent, parts=tuple(parts)))

        def mend(samples: Signal, start: int, faults: list[Finding]) -> None:
            stop, channels = start + samples.shape[1], {fault.channel for fault in faults}
            own = (plateau for plateau in plateaus if plateau.channel in channels)
            here = [plateau for plateau in own if plateau.start < stop and plateau.stop > start]
            signs = np.zeros(samples.shape, np.float32)
            for plateau in here:
                ratio = samples[plateau.channel] / plateau.level
                signs[plateau.channel, (ratio > _FLAT) & (ratio <= 1)] = np.sign(plateau.level)
            if here:
                rows = sorted({*microphones[:_HELPERS], *(plateau.channel for plateau in here)})
                samples[rows] = declip(samples[rows], signs[rows], self.rate)

        return Report(findings, {"clipping": mend})


def _is_cut(samples: Array, flat: Array) -> bool:
    """Say whether the tops are runs, reached by steps far larger than the rounding."""
    if np.count_nonzero(np.diff(flat) == 1) < len(flat) / 8:
        return False
    values = np.unique(samples[flat[0] % 16 :: 16] / samples[flat[0]])
    if len(flat) < _MANY:  # A telephone's steps are fine only near zero.
        values = np.unique(np.maximum(samples / samples[flat[0]], 0.5))
    return bool(np.diff(values).min(initial=np.inf) < 0.01)
