"""Learn the linear filter: run the chain on a recording's excerpts, and finish it."""

from dataclasses import dataclass

import numpy as np

from cbss.methods.problem import Problem
from cbss.pipeline.applying.filter import Filter
from cbss.pipeline.linear.chain import Run, StageTrace, first_band, run_chain
from cbss.pipeline.linear.finish import finish
from cbss.pipeline.linear.tries import variants
from cbss.pipeline.material import Material
from cbss.signal import Array, Signal


@dataclass(frozen=True, eq=False)
class Linear:
    """A filter, what it makes of the material, and how the stages went."""

    filter: Filter
    outputs: Signal
    traces: tuple[StageTrace, ...]


def learn_linear(material: Material, sources: int) -> Linear:
    """Return the filter for this many sources, the loudest first."""
    # Equal levels make the result independent of each microphone's gain.
    levels = material.signal[material.channels.kept].std(axis=1)
    runs = [_run(variant, levels, sources) for variant in variants(material)]
    return Linear(*finish(runs, material, levels), runs[0].traces)


def _run(material: Material, levels: Array, sources: int) -> Run:
    kept, settings = material.channels.kept, material.settings
    scaled, reference = (
        (material.signal[kept] / levels[:, None]).astype(np.float32),
        kept.index(material.channels.reference),
    )
    problem = Problem(
        signal=scaled,
        rate=material.rate,
        stft=material.stft,
        sources=sources,
        reference=reference,
        seed=settings.seed,
        threads=material.threads,
        activity=material.activity,
    )
    hertz = first_band(settings.stages, material.survey)
    return run_chain(settings.stages, problem, hertz, material.progress)
