"""Spoil a clean mixture (sample, channel) as real recorders do, at random times and strengths.

Each function returns the spoiled mixture, and the spans in seconds that no tool can bring back.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.signal import butter, sosfilt

from cbss.signal import Array

Spoiled = tuple[Array, list[tuple[float, float]]]


def clipped(mix: Array, rate: int, rng: Generator) -> Spoiled:
    """Flatten the loudest 0.2 to 2 % of the samples."""
    level = np.quantile(np.abs(mix), 1 - rng.uniform(0.002, 0.02))
    return np.clip(mix, -level, level), []


def knob(mix: Array, rate: int, rng: Generator) -> Spoiled:
    """Turn one microphone up or down by 3 to 12 dB, at once or within a second."""
    start, seconds = rng.uniform(0.2, 0.8) * len(mix) / rate, rng.choice([0.001, 0.1, 0.3, 1])
    decibels = rng.choice([-1, 1]) * rng.uniform(3, 12)
    turn = np.interp(np.arange(len(mix)) / rate, [start, start + seconds], [0, decibels])
    return _with_gain(mix, rng, 10 ** (turn / 20)), []


def automatic_gain(mix: Array, rate: int, rng: Generator) -> Spoiled:
    """Let one microphone's gain follow its level, as a phone's does."""
    channel = rng.integers(mix.shape[1])
    level = sosfilt(butter(1, rng.uniform(0.1, 0.4), fs=rate, output="sos"), mix[:, channel] ** 2)
    gain = (level / level.mean() + 0.1) ** -rng.uniform(0.25, 0.5)
    return np.where(np.arange(mix.shape[1]) == channel, mix * gain[:, None], mix), []


def lost_samples(mix: Array, rate: int, rng: Generator) -> Spoiled:
    """Lose, or less often repeat, from 2 samples to 20 ms on one channel."""
    channel, at = rng.integers(mix.shape[1]), int(rng.uniform(0.2, 0.8) * len(mix))
    count = round(np.exp(rng.uniform(np.log(2), np.log(0.02 * rate)))) * rng.choice([1, 1, -1])
    spoiled = mix.copy()
    spoiled[at:, channel] = np.append(mix[at + count :, channel], np.zeros(rate))[: len(mix) - at]
    return spoiled, [(at / rate, (at + abs(count)) / rate)]


def knocks(mix: Array, rate: int, rng: Generator) -> Spoiled:
    """Add up to four thumps, on one microphone each or through the table on all."""
    spoiled, spans, size = mix.copy(), [], rate // 4
    for start in rng.integers(len(mix) - size, size=rng.integers(1, 5)):
        low = butter(2, rng.uniform(150, 1500), fs=rate, output="sos")
        thump = sosfilt(low, rng.normal(size=(size, mix.shape[1])), axis=0)
        thump *= np.exp(-np.arange(size) / (rng.uniform(0.01, 0.04) * rate))[:, None]
        if rng.random() < 0.75:
            thump *= np.arange(mix.shape[1]) == rng.integers(mix.shape[1])
        spoiled[start : start + size] += thump * rng.uniform(12, 40) * mix.std() / thump.max()
        spans.append((start / rate, (start + size) / rate))
    return spoiled, spans


def wind(mix: Array, rate: int, rng: Generator) -> Spoiled:
    """Blow on one microphone once or twice."""
    spoiled, spans, channel = mix.copy(), [], rng.integers(mix.shape[1])
    for _ in range(rng.integers(1, 3)):
        size = int(rng.uniform(0.6, 1.6) * rate)
        start = int(rng.integers(len(mix) - size))
        low = butter(rng.integers(1, 3), rng.uniform(60, 300), fs=rate, output="sos")
        gust = sosfilt(low, rng.normal(size=size))
        gust *= np.hanning(size) * rng.uniform(2, 8) * mix[:, channel].std() / gust.std()
        spoiled[start : start + size, channel] += gust
        spans.append((start / rate, (start + size) / rate))
    return spoiled, spans


def dropout(mix: Array, rate: int, rng: Generator) -> Spoiled:
    """Lose one microphone up to three times, to zeros or to the preamplifier's hiss."""
    spoiled, spans, channel = mix.copy(), [], rng.integers(mix.shape[1])
    hiss = rng.choice([0, 1e-3 * mix.std()])
    for _ in range(rng.integers(1, 4)):
        size = int(np.exp(rng.uniform(np.log(0.02), np.log(2))) * rate)
        start = int(rng.integers(len(mix) - size))
        spoiled[start : start + size, channel] = rng.normal(0, hiss, size)
        spans.append((start / rate, (start + size) / rate))
    return spoiled, spans


def hum(mix: Array, rate: int, rng: Generator) -> Spoiled:
    """Add mains hum whose pitch wanders a little, 3 to 20 dB below the sound."""
    time = np.arange(len(mix)) / rate
    pitch = rng.choice([50, 60]) + rng.uniform(-0.1, 0.1) + 0.02 * np.sin(time / 5)
    cycles, tone = np.cumsum(pitch)[:, None] / rate, np.zeros_like(mix)
    for harmonic in range(1, rng.integers(3, 16)):
        phases, sizes = rng.random((2, mix.shape[1]))
        tone += sizes / harmonic * np.sin(2 * np.pi * (harmonic * cycles + phases))
    return mix + tone * mix.std() / tone.std() * 10 ** (-rng.uniform(3, 20) / 20), []


def hiss_channel(mix: Array, rate: int, rng: Generator) -> Spoiled:
    """Add an open input with no microphone on it."""
    hiss = rng.normal(0, mix.std() * rng.uniform(0.05, 1), len(mix))
    return np.insert(mix, rng.integers(mix.shape[1] + 1), hiss, axis=1), []


def timecode_channel(mix: Array, rate: int, rng: Generator) -> Spoiled:
    """Add a track of biphase code, as linear timecode is."""
    halves = np.arange(len(mix)) * 4000 // rate
    flips = (np.arange(halves[-1] + 1) % 2 == 0) | (rng.random(halves[-1] + 1) < 0.3)
    code = (np.cumsum(flips)[halves] % 2 - 0.5) * mix.std() * rng.uniform(2, 8)
    return np.insert(mix, rng.integers(mix.shape[1] + 1), code, axis=1), []


def mix_tracks(mix: Array, rate: int, rng: Generator) -> Spoiled:
    """Add the recorder's mono or stereo mix, with a hand on the faders."""
    time = np.arange(len(mix))[:, None, None] / rate
    speeds, phases = rng.random((2, rng.integers(1, 3), mix.shape[1]))
    faders = 0.5 + 0.3 * np.sin((0.3 + speeds) * time + 2 * np.pi * phases)
    tracks = [np.einsum("stm,sm->st", faders, mix), mix]
    return np.concatenate(tracks[:: rng.choice([1, -1])], axis=1), []


def _with_gain(mix: Array, rng: Generator, gain: Array) -> Array:
    is_turned = np.arange(mix.shape[1]) == rng.integers(mix.shape[1])
    return np.where(is_turned, mix * gain[:, None], mix)


DAMAGE: dict[str, Callable[[Array, int, Generator], Spoiled]] = {
    spoil.__name__: spoil
    for spoil in (
        *(clipped, knob, automatic_gain, lost_samples, knocks, wind, dropout, hum),
        *(hiss_channel, timecode_channel, mix_tracks),
    )
}
