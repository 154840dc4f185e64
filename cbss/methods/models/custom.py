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
    `penalty(z)` may give P itself, as one number. Only `PdsState.objective` needs it.
    """

    name = "prox"
    function: Callable[[Spectrogram, float], ArrayLike]
    penalty: Callable[[Spectrogram], float] | None = None

    def __post_init__(self) -> None:
        _require_function(self.function, "Prox")
        if self.penalty is not None:
            _require_function(self.penalty, "Prox's penalty")

    def value(self, z: Spectrogram) -> float | None:
        """Return penalty(z), if there is that function."""
        if self.penalty is None:
            return None
        value = np.asarray(self.penalty(_read_only(z)))
        if value.ndim or value.dtype.kind not in "iuf":
            given = f"{value.dtype} of shape {value.shape}"
            raise ConfigError(f"the penalty function must return one real number, not {given}")
        return float(value)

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

    def __post_init__(self) -> None:
        _require_function(self.function, "Mask")

    def residual(self, z: Spectrogram, step: float) -> Spectrogram:
        """Return z − function(z)·z."""
        z *= 1.0 - _checked(self.function(_read_only(z)), z, self.name)
        return z


def _require_function(given: object, what: str) -> None:
    if not callable(given):
        raise ConfigError(f"a {what} needs a function, not {type(given).__name__}")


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
