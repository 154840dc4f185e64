"""Two sketches side by side, and the pattern that the room's echoes leave between them.

A talker's pattern is the same whatever they say, so any shift of it comes from the clocks.
"""

from dataclasses import dataclass

import numpy as np

from cbss.recording.clocks.sketch import Sketch
from cbss.signal import Array
from cbss.signal.gcc_phat import gcc, phat, reverberant_part

SIZE, HOP = 2048, 1024
ANGLES = np.linspace(0, np.pi, SIZE // 2 + 1, dtype=np.float32)  # Of each bin, per sample.
_WINDOW = np.hanning(SIZE).astype(np.float32)
_BAND = np.minimum(np.hanning(len(ANGLES)) * 30, 1).astype(np.float32)
_FLATTENING = 0.8  # Of the magnitudes: loud points count for a little more than quiet ones.
_PEAK_LIMIT = 4.0  # In units of a pattern's typical size.
_FINENESS = 4
_PATHS = np.hanning(SIZE // 8)  # A room's strongest paths lie within about 15 ms of one another.


@dataclass(frozen=True)
class SketchPair:
    """Two sketches. A sound at sample n of the `first` is at n + lag in the `other`."""

    first: Sketch
    other: Sketch

    def cross(self, centres: Array, lags: Array) -> Array:
        """Return the cross-spectra (frame, bin) around these places, with the lags taken out."""
        whole = np.rint(lags).astype(int)
        own, other = (
            phat(np.fft.rfft(sketch.frames(at - HOP, SIZE) * _WINDOW, norm="ortho"), _FLATTENING)
            for sketch, at in ((self.first, centres), (self.other, centres + whole))
        )
        cross = other * own.conj() * turn(lags - whole)
        return cross * (_BAND / (np.abs(cross).mean(axis=0) + 1e-30))


def turn(lags: Array) -> Array:
    """Return the phasors (·, bin) that take these lags out of a cross-spectrum."""
    angles = (np.asarray(lags)[..., None] % SIZE * ANGLES).astype(np.float32)
    return np.cos(angles) + 1j * np.sin(angles)


def echoes(spectrum: Array) -> Array:
    """Return a cross-spectrum without its direct path."""
    return reverberant_part(spectrum, _PEAK_LIMIT)


def peaks(spectrum: Array, near: float = 0) -> list[tuple[float, float]]:
    """Return a correlation's highest peak, and the highest within `near` of zero.

    Each is a lag in samples, and a height in standard deviations.
    """
    lags, heights = gcc(spectrum, 1 / SIZE, (-SIZE / 4, SIZE / 4), _FINENESS * SIZE, signed=True)
    places = heights.argmax(), np.where(np.abs(lags) <= near, heights, -np.inf).argmax()
    return [(float(lags[place]), float(heights[place])) for place in places]


def centre_of(spectrum: Array) -> float:
    """Return the lag around which a correlation has most power, if no one peak stands out."""
    lags, heights = gcc(spectrum, 1 / SIZE, (-SIZE / 4, SIZE / 4), SIZE)
    order = np.argsort(lags)
    return float(lags[order][np.convolve(heights[order] ** 2, _PATHS, "same").argmax()])
