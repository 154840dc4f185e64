"""The stages that a config chains. Each takes an `Estimate` and returns a better one.

A new stage is one class and one entry in `STAGES`. Its fields become its config keys.
"""

from cbss.methods.stages.align import Align
from cbss.methods.stages.base import Stage
from cbss.methods.stages.ilrma import Ilrma
from cbss.methods.stages.pds import Pds
from cbss.methods.stages.start_up import Ica, Iva, Local
from cbss.methods.stages.stitch import Stitch

__all__ = ["STAGES", "Align", "Ica", "Ilrma", "Iva", "Local", "Pds", "Stage", "Stitch"]

STAGES: dict[str, type[Stage]] = {
    stage.name: stage for stage in (Iva, Ica, Ilrma, Local, Align, Stitch, Pds)
}
