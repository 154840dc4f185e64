"""Window shapes, their tight versions, and the usual lengths."""

import numpy as np

from cbss.errors import ConfigError
from cbss.signal import Array

# Each shape is a sum of cosines with these weights, raised to this power.
SHAPES: dict[str, tuple[tuple[float, ...], float]] = {
    "hann": ((0.5, -0.5), 1.0),
    "hamming": ((0.54, -0.46), 1.0),
    "blackman": ((0.42, -0.5, 0.08), 1.0),
    "sine": ((0.5, -0.5), 0.5),
    "rectangular": ((1.0,), 1.0),
}

Shape = str | tuple[float, ...]  # One of the `SHAPES`, or a window's own samples.

FADE_SECONDS = 0.02  # Long enough that a cut does not click.

_NO_COVER = 1e-28  # Less than this is the rounding error of a cosine sum that should be zero.


def tight_window(shape: Shape, size: int, hop: int) -> Array:
    """Return the window, scaled so that its squares, `hop` apart, sum to one."""
    window = _periodic(shape, size) if isinstance(shape, str) else np.array(shape)
    place = np.arange(size) % hop
    cover = np.bincount(place, window**2, minlength=hop)
    if cover.min() <= _NO_COVER * cover.max():
        kind = shape if isinstance(shape, str) else "these"
        raise ConfigError(
            f"a hop of {hop} leaves gaps between {kind} windows of {size} samples, "
            "so the signal cannot be reconstructed; use a smaller hop"
        )
    return (window / np.sqrt(cover[place])).astype(np.float32)


def _periodic(name: str, size: int) -> Array:
    weights, exponent = SHAPES[name]
    phase = 2 * np.pi * np.arange(size) / size
    return np.abs(sum(weight * np.cos(k * phase) for k, weight in enumerate(weights))) ** exponent


def fast_size(size: float) -> int:
    """Return the nearest multiple of 16 with no prime factor above 5.

    Its FFT is quick, and its halves and quarters are whole. SciPy has such a routine, but
    importing SciPy would double the command's start-up time.
    """
    odd_parts = np.outer([1, 3, 9, 27], [1, 5, 25])
    sizes = np.outer(odd_parts, 2 ** np.arange(4, 40)).ravel()
    return int(sizes[np.abs(sizes - size).argmin()])
