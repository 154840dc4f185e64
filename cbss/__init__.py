"""Split a multi-microphone recording into its sources, with no training data.

The names in `__all__` are the public API. Submodules are internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cbss.errors import CbssError, ConfigError, DivergenceError, InputError
from cbss.version import __version__

if TYPE_CHECKING:
    from cbss.api.algorithm import PdsState, pds
    from cbss.api.separation import Separation, separate
    from cbss.api.stft import Stft
    from cbss.methods.models.custom import Mask, Prox
    from cbss.metrics import Scores, evaluate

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


_HOMES = ("metrics", "methods.models.custom", "api.stft", "api.algorithm", "api.separation")


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command can set up BLAS before NumPy is imported.
    for home in _HOMES if name in __all__ else ():
        if hasattr(module := import_module(f"cbss.{home}"), name):
            return getattr(module, name)
    raise AttributeError(f"module 'cbss' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
