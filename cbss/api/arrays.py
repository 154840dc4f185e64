"""Check the arrays and the whole numbers that a caller passes, once, at the boundary."""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from cbss.errors import CbssError, ConfigError, InputError, require_range
from cbss.signal import Array


def checked_array(
    name: str,
    values: ArrayLike,
    dtype: DTypeLike,
    layouts: Sequence[Sequence[str]],
    error: type[CbssError] = InputError,
) -> Array:
    """Return a copy of `values` as finite numbers of this type, with the axes of some layout."""
    try:
        given = np.asarray(values)
    except ValueError:
        raise error(f"{name} must be an array, but its rows differ in length") from None
    if not np.can_cast(given.dtype, dtype, "same_kind"):
        kind = "numbers" if np.dtype(dtype).kind == "c" else "real numbers"
        raise error(f"{name} must hold {kind}, not {given.dtype}")
    if given.ndim not in map(len, layouts) or not given.size:
        shapes = " or ".join(f"({', '.join(axes)})" for axes in layouts)
        raise error(f"{name} must be shaped {shapes}, not {given.shape}")
    with np.errstate(over="ignore"):
        array = np.array(given, dtype, order="C")
    if not np.isfinite(array).all():
        raise error(f"{name} must be finite, but there is a NaN, an infinity or a huge value")
    return array


def checked_integer(name: str, value: Any, low: int, high: float) -> int:
    """Return a whole number that lies from `low` to `high`."""
    try:
        number = operator.index(value)
    except TypeError:
        raise ConfigError(f"{name} must be a whole number, not {repr(value)[:60]}") from None
    require_range(name, number, low, high)
    return number
