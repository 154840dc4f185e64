"""Split a multi-microphone recording into its sources, with no training data.

The names in `__all__` are the public API. Submodules are internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cbss.errors import CbssError, ConfigError, DivergenceError, InputError
from cbss.version import __version__

if TYPE_CHECKING:
    from cbss.api import Mask, PdsState, Prox, Scores, Separation, Stft, evaluate, pds, separate

__all__ = [
    "CbssError",
    "ConfigError",
    "DivergenceError",
    "InputError",
    "Mask",
    "PdsState",
    "Prox",
    "Scores",
    "Separation",
    "Stft",
    "__version__",
    "evaluate",
    "pds",
    "separate",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command can set up BLAS before NumPy is imported.
    if name in __all__:
        return getattr(import_module("cbss.api"), name)
    raise AttributeError(f"module 'cbss' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
