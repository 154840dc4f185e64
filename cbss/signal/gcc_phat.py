"""Find the delay between two channels: generalised cross-correlation with phase transform.

GCC-PHAT (Knapp and Carter, 1976) gives every frequency the same weight, so that its peaks are
sharp whatever the sound.
"""

import numpy as np

from cbss.signal import Array

_MEAN_TO_DEVIATION = np.sqrt(np.pi / 2)


def phat(spectra: Array, flattening: float = 1.0) -> Array:
    """Return the phase transform. With `flattening` below 1, loud points keep some more weight."""
    phases = np.sign(spectra)
    return phases if flattening == 1 else phases * np.abs(spectra) ** (1 - flattening)


def gcc(
    cross: Array, spacing: float, reach: tuple[float, float], size: int, *, signed: bool = False
) -> tuple[Array, Array]:
    """Return the lags within `reach`, and the correlation at each in standard deviations.

    Args:
        cross: Cross-spectra (·, bin), later channel times conjugate earlier channel.
        spacing: The frequency between two bins. Lags are in its inverse unit.
        reach: The lowest and the highest lag.
        size: Of the inverse FFT. A larger one gives finer lags.
        signed: Keep the sign. Otherwise the envelope is taken, which ignores any phase shift.
    """
    lags = np.fft.fftfreq(size, spacing)
    is_wanted = (lags > reach[0]) & (lags < reach[1])
    if signed:  # The values are Gaussian, and the envelope's are Rayleigh.
        values = np.fft.irfft(cross, size, norm="ortho")[..., is_wanted]
        deviation = np.abs(values).mean(axis=-1, keepdims=True) * _MEAN_TO_DEVIATION
    else:
        values = np.abs(np.fft.ifft(cross, size, norm="ortho")[..., is_wanted])
        deviation = values.mean(axis=-1, keepdims=True) / _MEAN_TO_DEVIATION
    return lags[is_wanted], values / (deviation + 1e-30)


def reverberant_part(cross: Array, limit: float) -> Array:
    """Clip the correlation at `limit` times its mean size, and return its cross-spectra again.

    That takes out the direct path, and leaves the pattern of the room's many reflections. The
    pattern tells one place from another, whatever is said there.
    """
    bins = cross.shape[-1]
    pattern = np.fft.irfft(cross, 2 << bins.bit_length(), norm="ortho")
    bound = limit * np.abs(pattern).mean(axis=-1, keepdims=True)
    return np.fft.rfft(np.clip(pattern, -bound, bound), norm="ortho")[..., :bins]
