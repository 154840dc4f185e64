"""Learn the linear filter: run the chain on a recording's excerpts, and finish it."""

from dataclasses import dataclass

import numpy as np

from cbss.methods.problem import Problem
from cbss.pipeline.applying.filter import Filter
from cbss.pipeline.lesson import Lesson
from cbss.pipeline.linear.chain import Run, StageTrace, run_chain
from cbss.pipeline.linear.finish import finish
from cbss.pipeline.linear.tries import variants
from cbss.signal import Array, Signal


@dataclass(frozen=True, eq=False)
class Linear:
    """A filter, what it makes of the lesson, and how the stages went."""

    filter: Filter
    outputs: Signal
    traces: tuple[StageTrace, ...]


def learn_linear(lesson: Lesson, sources: int) -> Linear:
    """Return the filter for this many sources, the loudest first."""
    # Equal levels make the result independent of each microphone's gain.
    levels = lesson.signal[lesson.channels.kept].std(axis=1)
    runs = [_run(variant, levels, sources) for variant in variants(lesson)]
    return Linear(*finish(runs, lesson, levels), runs[0].traces)


def _run(lesson: Lesson, levels: Array, sources: int) -> Run:
    kept, settings = lesson.channels.kept, lesson.settings
    scaled, reference = (
        (lesson.signal[kept] / levels[:, None]).astype(np.float32),
        kept.index(lesson.channels.reference),
    )
    problem = Problem(
        scaled, lesson.rate, lesson.stft, sources, reference, settings.seed, lesson.threads
    )
    return run_chain(settings.stages, problem, lesson.progress)
