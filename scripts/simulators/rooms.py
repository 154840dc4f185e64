"""Simulated rooms with people in them, who take turns and may move. Needs pyroomacoustics."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pyroomacoustics
import soundfile
from numpy.random import Generator
from scipy.signal import fftconvolve, resample_poly

from cbss.signal import Array

RATE = 16000
_PATH_STEP = 0.02  # Metres between the places at which a moving talker's echo is computed.
_MOST_REFLECTIONS = 24  # Later ones cost minutes, and are over 40 dB down in these rooms.


@dataclass(frozen=True)
class Room:
    """A shoebox."""

    size: Array
    reverberation: float

    @classmethod
    def random(cls, rng: Generator) -> Self:
        """Return anything from an office to a classroom."""
        return cls(rng.uniform([5, 4.5, 2.5], [9, 7, 3.5]), rng.uniform(0.2, 0.45))

    def around(self, radius: Array | float, angles: Array) -> Array:
        """Return places (point, 3) on circles around a table near the middle."""
        directions = np.array([np.cos(angles), np.sin(angles), np.zeros_like(angles)])
        return self.size * [0.47, 0.52, 0.42] + (radius * directions).T

    def hear(self, dry: Array, place: Array, microphones: Array) -> Array:
        """Return the image (microphone, sample) of a source that stays in one place."""
        absorption, order = pyroomacoustics.inverse_sabine(self.reverberation, self.size)
        walls, order = pyroomacoustics.Material(absorption), min(order, _MOST_REFLECTIONS)
        room = pyroomacoustics.ShoeBox(self.size, fs=RATE, materials=walls, max_order=order)
        room.add_microphone_array(microphones.T).add_source(place).compute_rir()
        return np.array([fftconvolve(dry, response[0])[: len(dry)] for response in room.rir])

    def follow(self, dry: Array, ends: Array, way: Array, microphones: Array) -> Array:
        """Return the image of a source that is, at each sample, the share `way` between `ends`."""
        steps = int(np.linalg.norm(ends[1] - ends[0]) / _PATH_STEP) + 1
        images = (
            self.hear(dry * np.maximum(1 - np.abs(way * steps - n), 0), place, microphones)
            for n, place in enumerate(np.linspace(ends[0], ends[1], steps + 1))
        )
        return sum(images, np.zeros((len(microphones), len(dry))))


def read_excerpt(path: Path, length: int, rng: Generator) -> Array:
    """Return a random mono excerpt at `RATE`, with unit power."""
    samples, rate = soundfile.read(path, always_2d=True)
    mono = resample_poly(samples.mean(axis=1), RATE, rate)
    start = rng.integers(max(len(mono) - length, 0) + 1)
    excerpt = np.resize(mono[start:], length)
    return excerpt / excerpt.std()


def take_turns(voices: Array, rng: Generator) -> Array:
    """Let (talker, sample) voices speak in turns of a few seconds, which overlap a little."""
    spoken, start, waiting = np.zeros_like(voices), 0, list[int]()
    while start < voices.shape[1] - RATE:
        waiting = waiting or list(rng.permutation(len(voices)))
        talker, stop = waiting.pop(), start + int(rng.uniform(1.5, 4.5) * RATE)
        turn = voices[talker, start:stop]
        ramp = np.minimum(np.arange(len(turn)) / (0.02 * RATE), 1)
        spoken[talker, start:stop] = turn * ramp * ramp[::-1]
        start = stop + int(rng.uniform(-1, 0.5) * RATE)
    return spoken
