"""The pitch of each frame of a spectrogram, by the comb that fits its peaks best."""

import numpy as np

from cbss.signal import Array
from cbss.signal.smoothing import moving_average

PITCHES = np.geomspace(65, 420, 64)  # Hz
VOICED = 0.2  # How well a comb fits a vowel. Breaths, knocks and clatter stay below.
CLEARLY_VOICED = 0.3  # No single frame of noise reaches this.
_BAND = (60, 1500)


def pitches_of(powers: Array, hertz: float) -> tuple[Array, Array]:
    """Return each frame's index into `PITCHES`, and how well that pitch fits.

    `powers` are (frame, bin), with `hertz` between bins.
    """
    bins = np.arange(powers.shape[1])[round(_BAND[0] / hertz) : round(_BAND[1] / hertz)]
    magnitudes = np.sqrt(powers[:, bins] + 1e-14)
    peaks = magnitudes - moving_average(magnitudes, 21, axis=1)
    combs = np.cos(2 * np.pi * hertz * bins[:, None] / PITCHES).astype(np.float32)
    fits = peaks @ combs / magnitudes.sum(axis=1, keepdims=True)
    return fits.argmax(axis=1), fits.max(axis=1)
