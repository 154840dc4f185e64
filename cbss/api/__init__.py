"""The Python API. `separate` runs the whole chain, and `pds` runs Algorithm 1 alone."""

from cbss.api.algorithm import PdsState, pds
from cbss.api.separation import Separation, separate
from cbss.api.stft import Stft
from cbss.methods.models.custom import Mask, Prox
from cbss.metrics import Scores, evaluate

__all__ = [
    "Mask",
    "PdsState",
    "Prox",
    "Scores",
    "Separation",
    "Stft",
    "evaluate",
    "pds",
    "separate",
]
