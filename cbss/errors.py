"""The one family of errors that cbss raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches


class CbssError(Exception):
    """Something cbss cannot do. The message is one line that says why."""


class ConfigError(CbssError, ValueError):
    """The settings, or the call, are wrong whatever the recording."""


class SetupError(ConfigError):
    """Something that every input needs is not installed."""


class InputError(CbssError, ValueError):
    """This recording cannot be read or separated."""


class DivergenceError(CbssError, ArithmeticError):
    """The iteration left the finite numbers."""


class OutputError(CbssError):
    """A result cannot be written."""


def require_range(key: str, value: float, low: float, high: float) -> None:
    """Refuse a setting outside [low, high]. NaN is outside every range."""
    if not low <= value <= high:
        raise ConfigError(f"{key} must be from {low:.10g} to {high:.10g}, not {value}")


def require_choice(what: str, value: str, choices: Iterable[str]) -> None:
    """Refuse a name that is not among `choices`, and offer the nearest one."""
    names = list(choices)
    if value not in names:
        nearest = get_close_matches(value.lower(), names, n=1, cutoff=0.5)
        hint = f" did you mean {nearest[0]!r}?" if nearest else ""
        raise ConfigError(f"unknown {what} {value[:60]!r};{hint} Choose from: {', '.join(names)}")
