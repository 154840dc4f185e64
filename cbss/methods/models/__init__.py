"""Source models: what line 6 of Algorithm 1 takes a source to look like.

A new model is one file here and one entry in `MODELS`. Its fields become its config keys.
"""

from cbss.methods.models.base import SourceModel
from cbss.methods.models.harmonic import Harmonic
from cbss.methods.models.laplace import LaplaceIca, LaplaceIva
from cbss.methods.models.local_variance import LocalVariance

MODELS: dict[str, type[SourceModel]] = {
    model.name: model for model in (LaplaceIca, LaplaceIva, Harmonic, LocalVariance)
}
