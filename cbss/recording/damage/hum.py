"""Mains hum: steady tones at multiples of 50 or 60 Hz, which belong to no talker."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cbss.recording.damage.base import Inspector, Report, joined
from cbss.recording.findings import Finding
from cbss.recording.sections import Section
from cbss.recording.stream import AudioStream
from cbss.settings.limits import CHUNK_SECONDS
from cbss.signal import Array, Signal, power
from cbss.signal.levels import noise_floor
from cbss.signal.smoothing import moving_average

_MAINS = (50, 60)
_DEVIATIONS = np.linspace(-0.3, 0.3, 61)  # Hz. The nearest musical notes are 1 Hz away.
_HARMONICS, _LOW_HARMONICS = 40, 4
_FINE = 2048  # Points of the spectrum around each harmonic.
_CLEAR, _PRESENT = 60.0, 10.0  # A tone over the sound beside it: to find hum, and to remove it.
_IN_PAUSES = 4.0
_AUDIBLE, _LOUD = 3e-3, 5e-2  # Of the channel's power. Fainter hum costs the separation nothing.
_BUZZ, _UNLIKE = 4, 2.5  # Clear harmonics, and the factor between channels, that mark a wire's hum.
_FRAME_SECONDS, _MEMORY_SECONDS = 0.128, 1.0


@dataclass(frozen=True, eq=False)
class _Tone:
    start: float
    stop: float
    pitch: float
    present: Array  # (channel, harmonic)
    is_audible: Array  # (channel)


class Hum(Inspector):
    """Follows the bin of each harmonic over time, where a steady tone turns at one speed."""

    def __init__(self, audio: AudioStream) -> None:
        super().__init__(audio)
        self._tones: list[_Tone] = []
        self._pieces = 0

    def listen(self, section: Section) -> None:
        """Look for hum in each few seconds, over which the mains keeps its pitch."""
        frames = section.spectra.shape[1]
        count = max(round(frames * section.step / CHUNK_SECONDS), 1)
        self._pieces += count
        for n in range(count):
            piece = slice(frames * n // count, frames * (n + 1) // count)
            self._tones += filter(None, (_tone(section, piece, mains) for mains in _MAINS))

    def report(self, microphones: list[int]) -> Report:
        """Report hum that lasts for at least two pieces, or that fills a recording of one piece."""
        spans = (
            Finding("hum", channel, max(tone.start, 0), tone.stop, tone.pitch)
            for tone in self._tones
            for channel in microphones
            if tone.is_audible[channel]
        )
        findings = joined(list(spans), 2.5 * CHUNK_SECONDS)
        if self._pieces > 2:
            findings = [f for f in findings if f.stop - f.start > 1.5 * CHUNK_SECONDS]

        def mend(samples: Signal, start: int, faults: list[Finding]) -> None:
            middle = (start + samples.shape[1] / 2) / self.rate
            tone = min(self._tones, key=lambda tone: abs((tone.start + tone.stop) / 2 - middle))
            if any(f.start - CHUNK_SECONDS < middle < f.stop + CHUNK_SECONDS for f in faults):
                for channel in microphones:
                    pitches = tone.pitch * (1 + np.flatnonzero(tone.present[channel]))
                    samples[channel] -= steady_tones(samples[channel], pitches, self.rate)

        return Report(findings, {"hum": mend})


def _tone(section: Section, frames: slice, mains: int) -> _Tone | None:
    count = min(_HARMONICS, int((section.spectra.shape[2] - 1) * section.hertz / mains))
    if count < _LOW_HARMONICS:
        return None
    if _lines(section, frames, mains, _LOW_HARMONICS)[1].max() < _CLEAR:
        return None
    lines, clearness = _lines(section, frames, mains, count)
    best = np.log1p(clearness).sum(axis=(0, 1)).argmax()
    shares = (lines * (clearness > 2 * _PRESENT))[..., best].sum(axis=1)
    shares /= section.powers[:, frames].sum(axis=2).mean(axis=1) + 1e-20
    is_buzz = (clearness[..., best] > _CLEAR).any(axis=0).sum() >= _BUZZ
    # A faint plain tone that all microphones hear alike is a sound in the room, such as a motor.
    is_electric = is_buzz or shares.max() > min(_LOUD, _UNLIKE * shares.min())
    if shares.max() < _AUDIBLE or not is_electric:
        return None
    is_audible = shares > _AUDIBLE
    span = (section.time(frames.start - 1), section.time(frames.stop))
    present = clearness[..., best] > _PRESENT
    return _Tone(*span, mains + _DEVIATIONS[best], present, is_audible)


def _lines(section: Section, frames: slice, mains: int, count: int) -> tuple[Array, Array]:
    """Return the power of each (channel, harmonic, deviation), and how it stands out."""
    harmonics = np.arange(1, count + 1)
    bins = np.rint(harmonics * mains / section.hertz).astype(int)
    series = section.spectra[:, frames, bins].swapaxes(1, 2)
    # Loud moments are speech, and would bury the tone.
    powers = power(series) + 1e-20
    weights = np.minimum(2 * np.quantile(powers, 0.2, axis=2, keepdims=True) / powers, 1)
    spectra = power(np.fft.fft(series * weights, _FINE)) / weights.sum(axis=2, keepdims=True) ** 2
    places = np.rint(np.outer(harmonics, mains + _DEVIATIONS) * section.step * _FINE).astype(int)
    lines = spectra[:, np.arange(count)[:, None], places % _FINE]
    # Hum goes on in every pause. A tone that does not is part of somebody's sound.
    least = noise_floor(moving_average(powers, 5, axis=2), quiet_share=0.02)
    lines *= lines < _IN_PAUSES * least
    return lines, lines / (np.median(spectra[..., ::8], axis=2, keepdims=True) + 1e-20)


def steady_tones(samples: Array, pitches: Array, rate: int) -> Array:
    """Return the tones at these pitches whose size and phase change only over seconds."""
    hop = round(_FRAME_SECONDS * rate / 2)
    window = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop)) ** 2
    if len(samples) < 2 * hop or not len(pitches):
        return np.zeros_like(samples)
    probes = window[:, None] * np.exp(-2j * np.pi * np.outer(np.arange(2 * hop), pitches / rate))
    # One frame before the samples and two after carry the tones to the very ends.
    frames = sliding_window_view(samples, 2 * hop)[::hop]
    turns = np.exp(-2j * np.pi * np.outer(np.arange(-1, len(frames) + 2) * hop, pitches / rate))
    is_heard = np.pad(frames.any(axis=1), (1, 2))[:, None]
    sizes = np.pad(frames @ probes, ((1, 2), (0, 0))) * turns * (2 / hop)
    weights, steady = is_heard * np.ones(len(pitches)), np.zeros_like(sizes)
    width = round(_MEMORY_SECONDS * rate / hop) | 1
    for _ in range(4):  # Each round trusts more the frames in which nobody talks over the tone.
        errors = moving_average(power(sizes - steady), 3)
        weights = is_heard / (errors + np.quantile(errors, 0.2, axis=0) + 1e-30)
        both = np.stack([sizes * weights, weights], axis=1)
        total, weight = moving_average(moving_average(both, width), width).swapaxes(0, 1)
        steady = total / (weight.real + 1e-300)
    tones = ((steady * turns.conj()) @ probes.conj().T).real
    return (tones[:-1, hop:] + tones[1:, :hop]).ravel()[: len(samples)].astype(np.float32)
