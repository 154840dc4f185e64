"""Transforms and small-matrix algebra. Nothing here knows about separation.

The axis orders of the whole package:

- `Signal`: (channel, sample), single precision.
- `Spectrogram`: (channel, frame, bin), single precision, so that FFTs are contiguous.
- `Matrices`: (bin, row, column), double precision. Filters are these.

Only the public API uses soundfile's (sample, channel).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Signal = NDArray[np.float32]
Spectrogram = NDArray[np.complex64]
Matrices = NDArray[np.complex128]

TINY = 1e-20  # Keeps ratios and logarithms of powers finite, where the sound has a level near one.


def power(values: Array) -> Array:
    """Return the squared modulus of each element."""
    modulus = np.abs(values)
    return np.square(modulus, out=modulus)
