"""Learn the linear filter: run the chain on a recording's excerpts, and finish it."""

from dataclasses import dataclass

from cbss.methods.problem import Problem
from cbss.pipeline.chain import StageTrace, run_chain
from cbss.pipeline.filter import Filter
from cbss.pipeline.finish import finish
from cbss.pipeline.lesson import Lesson
from cbss.signal import Signal


@dataclass(frozen=True, eq=False)
class Linear:
    """A filter, what it makes of the lesson, and how the stages went."""

    filter: Filter
    outputs: Signal
    traces: tuple[StageTrace, ...]


def learn_linear(lesson: Lesson, sources: int) -> Linear:
    """Return the filter for this many sources, the loudest first."""
    signal, channels, settings = lesson.signal, lesson.channels, lesson.settings
    # Equal levels make the result independent of each microphone's gain.
    levels = signal[channels.kept].std(axis=1)
    reference = channels.kept.index(channels.reference)
    problem = Problem(
        signal[channels.kept] / levels[:, None],
        lesson.rate,
        lesson.stft,
        sources,
        reference,
        settings.seed,
        lesson.threads,
    )
    run = run_chain(settings.stages, problem, lesson.progress)
    del problem  # With its spectrograms, before `finish` makes larger ones.
    return Linear(*finish(run, lesson, levels), run.traces)
