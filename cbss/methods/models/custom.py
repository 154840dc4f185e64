"""Source models that users write as plain functions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cbss.errors import ConfigError
from cbss.methods.models.base import Penalty
from cbss.signal import Array, Spectrogram


@dataclass(frozen=True)
class Prox(Penalty):
    """A source model given as `function(z, step)`, the prox of step·P at z.

    `z` is a read-only complex array (source, frame, bin), and the result has its shape.
    """

    name = "prox"
    function: Callable[[Spectrogram, float], ArrayLike]

    def residual(self, z: Spectrogram, step: float) -> Spectrogram:
        """Return z − function(z, step)."""
        z -= _checked(self.function(_read_only(z), step), z, self.name)
        return z


@dataclass(frozen=True)
class Mask(Penalty):
    """A source model given as `function(z)`, the share of each point to keep, from 0 to 1.

    `z` is a read-only complex array (source, frame, bin), and the result broadcasts to it.
    """

    name = "mask"
    function: Callable[[Spectrogram], ArrayLike]

    def residual(self, z: Spectrogram, step: float) -> Spectrogram:
        """Return z − function(z)·z."""
        z *= 1.0 - _checked(self.function(_read_only(z)), z, self.name)
        return z


def _read_only(z: Spectrogram) -> Spectrogram:
    view = z.view()
    view.flags.writeable = False
    return view


def _checked(result: ArrayLike, z: Spectrogram, name: str) -> Array:
    array = np.asarray(result)
    if array.dtype.kind not in "biufc":
        raise ConfigError(f"the {name} function must return numbers, not {type(result).__name__}")
    try:
        return np.broadcast_to(array, z.shape)
    except ValueError:
        raise ConfigError(
            f"the {name} function returned shape {array.shape} for z of shape {z.shape}"
        ) from None
