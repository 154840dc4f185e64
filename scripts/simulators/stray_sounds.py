"""Synthetic sounds that are no voice. Each function returns `length` samples."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.signal import butter, lfilter, sawtooth, sosfilt

from cbss.signal import Array


def _noise(length: int, rate: int, band: tuple[float, float], rng: Generator) -> Array:
    return sosfilt(butter(2, band, "band", fs=rate, output="sos"), rng.normal(size=length))


def _blows(length: int, rate: int, per_second: float, decay: float, rng: Generator) -> Array:
    """Return the envelope of blows at random times, which die away in `decay` seconds."""
    blows = (rng.random(length) < per_second / rate) * rng.uniform(0.4, 1, length)
    return lfilter([1], [1, -np.exp(-1 / decay / rate)], blows)


def typing(length: int, rate: int, rng: Generator) -> Array:
    """Return the clicks of a keyboard."""
    return _noise(length, rate, (rng.uniform(300, 900), 5000), rng) * _blows(
        length, rate, 9, 0.01, rng
    )


def applause(length: int, rate: int, rng: Generator) -> Array:
    """Return the claps of a few people."""
    return _noise(length, rate, (600, 3000), rng) * _blows(length, rate, 25, 0.005, rng)


def machine(length: int, rate: int, rng: Generator) -> Array:
    """Return the whine and the rush of a motor."""
    whine = sawtooth(2 * np.pi * rng.uniform(90, 260) * np.arange(length) / rate)
    return rng.uniform(0, 0.5) * whine + _noise(length, rate, (150, 4000), rng)


def tune(length: int, rate: int, rng: Generator) -> Array:
    """Return plucked chords, two to a second."""
    time = np.arange(rate // 2) / rate
    roots = 110 * 2 ** (rng.integers(0, 18, -(-length // len(time))) / 12)
    notes = (sum(sawtooth(2 * np.pi * root * k * time) for k in (1, 1.26, 1.5)) for root in roots)
    return np.concatenate([note * np.exp(-3 * time) for note in notes])[:length]


STRAY_SOUNDS: dict[str, Callable[[int, int, Generator], Array]] = {
    make.__name__: make for make in (typing, applause, machine, tune)
}
