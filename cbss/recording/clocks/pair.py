"""Two sketches side by side, and the pattern that the room's echoes leave between them.

A talker's pattern is the same whatever they say. So any shift of it is the clocks' doing.
"""

from dataclasses import dataclass

import numpy as np

from cbss.recording.clocks.sketch import Sketch
from cbss.signal import Array

SIZE, HOP = 2048, 1024
ANGLES = np.linspace(0, np.pi, SIZE // 2 + 1, dtype=np.float32)  # Of each bin, per sample.
_WINDOW = np.hanning(SIZE).astype(np.float32)
_BAND = np.minimum(np.hanning(len(ANGLES)) * 30, 1).astype(np.float32)
_FLATTENING = 0.8  # Of the magnitudes: loud points count for a little more than quiet ones.
_PEAK_LIMIT = 4.0  # In units of a pattern's typical size.
_FINENESS = 4
_LAGS = np.fft.fftfreq(_FINENESS * SIZE, 1 / SIZE)
_IS_IN_REACH = np.abs(_LAGS) < SIZE / 3


@dataclass(frozen=True)
class SketchPair:
    """A lag is where the `other` has what the `first` has at some place, less that place."""

    first: Sketch
    other: Sketch

    def cross(self, centres: Array, lags: Array) -> Array:
        """Return the cross-spectra (frame, bin) around these places, with the lags taken out."""
        whole = np.rint(lags).astype(int)
        own, other = (
            np.sign(spectra) * np.abs(spectra) ** (1 - _FLATTENING)
            for sketch, starts in ((self.first, centres), (self.other, centres + whole))
            for spectra in [np.fft.rfft(sketch.frames(starts - HOP, SIZE) * _WINDOW, norm="ortho")]
        )
        cross = other * own.conj() * turn(lags - whole)
        return cross * (_BAND / (np.abs(cross).mean(axis=0) + 1e-30))


def turn(lags: Array) -> Array:
    """Return the phasors (·, bin) that take these lags out of a cross-spectrum."""
    angles = (np.asarray(lags)[..., None] % SIZE * ANGLES).astype(np.float32)
    return np.cos(angles) + 1j * np.sin(angles)


def echoes(spectrum: Array) -> Array:
    """Cut the peaks of a cross-correlation, so that the many echoes decide, not the direct path."""
    pattern = np.fft.irfft(spectrum, 2 * SIZE, norm="ortho")
    limit = _PEAK_LIMIT * np.abs(pattern).mean()
    return np.fft.rfft(np.clip(pattern, -limit, limit), norm="ortho")[: len(spectrum)]


def peaks(spectrum: Array, near: float = 0) -> list[tuple[float, float]]:
    """Return the highest peak of a correlation, and that within `near` of 0: lag and deviations."""
    match = np.fft.irfft(spectrum, len(_LAGS), norm="ortho")
    match /= 1.25 * np.abs(match[np.abs(_LAGS) < SIZE / 4]).mean() + 1e-30
    places = (
        np.where(where, match, -np.inf).argmax() for where in (_IS_IN_REACH, np.abs(_LAGS) <= near)
    )
    return [(float(_LAGS[place]), float(match[place])) for place in places]
