"""Stretches in which one microphone gives nothing while the others hear sound."""

import numpy as np

from cbss.recording.damage.base import Inspector, Report, joined
from cbss.recording.findings import Finding
from cbss.recording.sections import Section
from cbss.recording.stream import AudioStream
from cbss.signal import Signal
from cbss.signal.spans import runs

_STEP_SECONDS = 0.005
_GONE = 1e-4  # 40 dB below its usual share. A far talker's bleed is louder than that.
_LOW = 1e-3  # Where the others are quiet too, this much continues a dropout.
_STEADY = 4.0  # What is left is the same from step to step, within this factor.
_ABRUPT = 30.0  # The step at its ends.
_SOUNDING = 1e-3  # Of the others' usual power: below this nothing can be missed.
_END_SECONDS = 0.05  # A channel that lost samples is padded at the very end.
_GATE_SHARE, _GATE_COUNT = 0.4, 4  # A channel that is off so long and so often has a noise gate.


class Dropouts(Inspector):
    """Compares each channel's power with the others', a few milliseconds at a time."""

    def __init__(self, audio: AudioStream) -> None:
        super().__init__(audio)
        self._found: list[tuple[Finding, set[int]]] = []  # With the channels that had sound.
        self._usual = np.zeros(self.channels)
        self._coheres = np.zeros(self.channels, bool)

    def sample(self, chunk: Signal, start: int) -> None:
        """Note where a channel is far below another."""
        size = max(round(_STEP_SECONDS * self.rate), 8)
        steps = chunk[:, : chunk.shape[1] // size * size].reshape(self.channels, -1, size)
        if not steps.size:
            return
        changes = np.diff(steps[..., :: 1 + self.rate // 12000])  # A held value is silence too.
        powers = np.vecdot(changes, changes).astype(float)
        self._usual = np.maximum(self._usual * 0.99, np.quantile(powers, 0.75, axis=1))
        shares = powers / (self._usual[:, None] + 1e-12 * powers.max() + 1e-300)
        for channel in np.flatnonzero(shares.min(axis=1) < _GONE * shares.max()):
            own = shares[channel]
            is_missed = (own < _GONE * np.minimum(shares, 1)) & (shares > _SOUNDING)
            is_gone = is_missed.any(axis=0)
            if not is_gone.any():
                continue
            for first, last in runs(own <= min(_STEADY * np.median(own[is_gone]), _LOW)):
                # In a pause a microphone still hears the room. Beside a steady channel, or one
                # with wind on it, only that tells a pause from a dropout.
                around = np.append(own[max(first - 3, 0) : first], own[last : last + 3])
                level = np.median(own[first:last])
                is_abrupt = not around.size or np.median(around) > _ABRUPT * level
                if is_abrupt and is_gone[first:last].sum() >= (2 if level else 1):
                    span = (start + first * size) / self.rate, (start + last * size) / self.rate
                    witnesses = set(np.flatnonzero(is_missed[:, first:last].any(axis=1)).tolist())
                    self._found.append((Finding("dropout", int(channel), *span), witnesses))

    def listen(self, section: Section) -> None:
        """Note who hears the room. A remote guest's track is rightly silent while others talk."""
        self._coheres |= section.coheres

    def report(self, microphones: list[int]) -> Report:
        """Leave out the channels whose silence is by design."""
        seconds = self.length / self.rate
        findings, heard = [], {channel for channel in microphones if self._coheres[channel]}
        for channel in microphones:
            missed = [f for f, others in self._found if f.channel == channel and others & heard]
            own = [f for f in joined(missed, 0.05) if f.start < seconds - _END_SECONDS]
            share = sum(found.stop - found.start for found in own) / seconds
            if self._coheres[channel] and not (share > _GATE_SHARE and len(own) >= _GATE_COUNT):
                findings += own
        return Report(findings)
