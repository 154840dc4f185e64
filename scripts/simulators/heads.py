"""A simulated room in which the talkers are alive: they sway, turn their heads, lean and walk.

The first echoes are the mirror images of the mouth, placed anew every 32 ms. The later ones are
diffuse noise that left the mouth in a few directions, each with the delay that a move gives it.
"""

from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq
from scipy.interpolate import CubicSpline
from scipy.signal import oaconvolve

from cbss.signal import Array

STEP = 0.032  # Seconds between the places of a head.
_SOUND_SPEED = 343.0
_EARLY_SECONDS, _LEAD_SECONDS = 0.04, 0.02  # The lead leaves room for a tail that comes sooner.
_FINENESS = 8
_WAYS_OUT = 6
_TREBLE_HERTZ = 1500  # Above this a mouth sends most of its sound forward.


@dataclass(frozen=True, eq=False)
class Head:
    """Where a mouth is at each step, (step, 3), and the angle at which it faces."""

    places: Array
    angles: Array

    @classmethod
    def along(cls, path: Array, toward: Array, sway: float, rng: Generator) -> Self:
        """Follow a path (step, 3) and look at a point, both give or take `sway` metres."""
        places = path + sway * _drift(len(path), 6, rng) * [1, 1, 0.3]
        places += sway / 5 * _drift(len(path), 0.7, rng)
        x, y, _ = (toward - path).T
        return cls(places, np.arctan2(y, x) + min(12 * sway, 0.6) * _drift(len(x), 2.5, rng)[:, 0])


def _drift(steps: int, seconds: float, rng: Generator) -> Array:
    """Return three smooth curves of about unit size, which take a new value every `seconds`."""
    knots = np.arange(-1, steps * STEP / seconds + 2) * seconds - rng.uniform(0, seconds)
    return CubicSpline(knots, rng.normal(size=(len(knots), 3)))(np.arange(steps) * STEP)


@dataclass(frozen=True, eq=False)
class Stage:
    """A shoebox with microphones in it. One with a unit vector in `aims` is a cardioid."""

    size: Array
    reverberation: float
    microphones: Array
    aims: Array
    rate: int

    def hear(self, voice: Array, head: Head, rng: Generator) -> Array:
        """Return a talker at every microphone, (microphone, sample)."""
        hop, lead = round(STEP * self.rate), round(_LEAD_SECONDS * self.rate)
        size = next_fast_len(2 * hop + 2 * lead + round(_EARLY_SECONDS * self.rate))
        pieces = sliding_window_view(np.pad(voice, hop), 2 * hop)[::hop] * np.hanning(2 * hop)
        hertz, mirrors = rfftfreq(size, 1 / self.rate), self._mirrors(head.places.mean(axis=0))
        ways = rng.normal(size=(_WAYS_OUT, 3))
        ways /= np.linalg.norm(ways, axis=1, keepdims=True)
        sooner = (head.places - head.places.mean(axis=0)) @ ways.T / _SOUND_SPEED

        sound = np.zeros((len(self.microphones) + _WAYS_OUT, len(voice) + 2 * size))
        for step in np.flatnonzero(pieces.any(axis=1)):
            early = self._early(mirrors, head.places[step], head.angles[step], size)
            late = np.exp(2j * np.pi * np.outer(sooner[step], hertz)) * _from_a_mouth(hertz, 0.5)
            spectrum = rfft(np.pad(pieces[step], (lead, 0)), size)
            sound[:, step * hop :][:, :size] += irfft(np.vstack([early, late]) * spectrum, size)
        heard, outgoing = np.split(sound[:, hop + lead :][:, : len(voice)], [-_WAYS_OUT])
        for way in outgoing:
            heard += oaconvolve(way[None], self._tail(rng), axes=1)[:, : len(voice)]
        return heard

    def noise(self, length: int, rng: Generator) -> Array:
        """Return a dull sound from all sides and each microphone's hiss, with unit power."""
        spectra = self._diffuse(self.rate // 4, rng, sources=4)
        spectra /= 1 + 1j * rfftfreq(self.rate // 4, 1 / self.rate) / rng.uniform(150, 600)
        sources = rng.normal(size=(4, 1, length))
        sound = oaconvolve(sources, irfft(spectra), axes=2)[..., :length].sum(axis=0)
        return sound / sound.std() + rng.normal(0, 0.05, sound.shape)

    def _mirrors(self, place: Array) -> tuple[Array, Array, Array]:
        """Return each near image's signs, its shift, and what the walls have left of it."""
        cells = np.array(list(product(range(-5, 6), repeat=3)))
        signs, shifts = 1 - 2 * (cells % 2), (cells + cells % 2) * self.size
        far = np.linalg.norm(signs * place + shifts - self.microphones[0], axis=1)
        x, y, z = self.size
        per_wall = 0.161 * x * y * z / (2 * (x * y + y * z + z * x) * self.reverberation)
        is_near = far < _EARLY_SECONDS * _SOUND_SPEED
        left = np.exp(-per_wall / 2 * np.abs(cells).sum(axis=1))
        return signs[is_near], shifts[is_near], left[is_near]

    def _early(self, mirrors: tuple[Array, ...], place: Array, angle: float, size: int) -> Array:
        """Return the response (microphone, bin) of the direct sound and the first echoes."""
        signs, shifts, left = mirrors
        rays = self.microphones[:, None] - (signs * place + shifts)
        lengths = np.linalg.norm(rays, axis=2)
        rays /= lengths[..., None]
        picked_up = 1 - np.vecdot(self.aims[:, None], self.aims[:, None] + rays) / 2
        forward = 0.55 + 0.45 * (rays * signs) @ [np.cos(angle), np.sin(angle), 0]
        fine = _FINENESS * size
        taps = np.rint(lengths / _SOUND_SPEED * self.rate * _FINENESS).astype(int)
        taps += fine * np.arange(len(taps))[:, None]
        bass, treble = (
            rfft(np.bincount(taps.ravel(), gains.ravel(), fine * len(taps)).reshape(-1, fine))
            for gains in left * picked_up / lengths * np.array([np.ones_like(forward), forward])
        )
        hertz = rfftfreq(size, 1 / self.rate)
        return _from_a_mouth(hertz, treble[:, : len(hertz)], bass[:, : len(hertz)])

    def _tail(self, rng: Generator) -> Array:
        time = np.arange(2 * round(self.reverberation * self.rate / 2)) / self.rate
        density = 4 * np.pi * _SOUND_SPEED / self.size.prod() / self.rate / _WAYS_OUT
        envelope = 1e-3 ** (time / self.reverberation) * (time > _EARLY_SECONDS) * density**0.5
        picked_up = (1 - np.vecdot(self.aims, self.aims) * 2 / 3) ** 0.5
        return irfft(self._diffuse(len(time), rng)[0], norm="ortho") * envelope * picked_up[:, None]

    def _diffuse(self, length: int, rng: Generator, sources: int = 1) -> Array:
        """Return white spectra (source, microphone, bin) that cohere as a diffuse sound does."""
        apart = np.linalg.norm(self.microphones[:, None] - self.microphones, axis=2)
        coherence = np.sinc(2 * rfftfreq(length, 1 / self.rate)[:, None, None] * apart / 343)
        white = rfft(rng.normal(size=(sources, len(apart), length)), norm="ortho")
        roots = np.linalg.cholesky(0.995 * coherence + 0.005 * np.eye(len(apart)))
        return np.einsum("fij,sjf->sif", roots, white)


def _from_a_mouth(hertz: Array, treble: Array | float, bass: Array | float = 1.0) -> Array:
    return treble + (bass - treble) / (1 + (hertz / _TREBLE_HERTZ) ** 2)
