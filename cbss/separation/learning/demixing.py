"""Learn the linear demixing, blindly or guided by turns."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cbss.methods.contrast import contrast, drifts
from cbss.methods.counting import SourceCount, count_sources
from cbss.methods.problem import Problem
from cbss.separation.learning.projection_back import finish
from cbss.separation.learning.solver import Run, StageTrace, first_band, run_stages
from cbss.separation.learning.training import TrainingSet
from cbss.separation.learning.tries import variants
from cbss.separation.separator import Separator
from cbss.separation.stages.base import Output, rows_at
from cbss.separation.stages.demixing import Demixing
from cbss.signal import Array, Signal

_CLEAR_CONTRAST = 0.82  # Above this, nobody moves enough to matter.
# Outputs with less contrast than this, and less pitch of their own, may each hold several voices.
_BLURRED = (0.65, 0.85)


@dataclass(frozen=True, eq=False)
class DemixingFit:
    """A demixing, its rows' `outputs` for the excerpts at their `microphones`, and its traces."""

    stage: Demixing
    outputs: Signal
    rate: int
    microphones: list[int]
    traces: tuple[StageTrace, ...]

    @cached_property
    def counted(self) -> SourceCount:
        """Which outputs hold a source."""
        return count_sources(self.outputs, self.rate)

    @cached_property
    def contrast(self) -> float:
        """The contrast of those outputs. A mask would raise that of any result."""
        return contrast(self.outputs[self.counted.judged], self.rate)

    @property
    def is_blurred(self) -> bool:
        """Whether the voices' outputs share much, as when there are too few or too many."""
        voices = self.counted.filled - len(self.counted.no_voices)
        return voices > 1 and bool(np.less((self.contrast, self.counted.own_pitch), _BLURRED).all())

    @property
    def is_doubtful(self) -> bool:
        """Whether the number of sources may be another."""
        return self.is_blurred or self.counted.is_near_miss

    @property
    def drifts(self) -> bool:
        """Whether somebody moves all the time, so that the fixed demixing falls short."""
        is_unclear = 0 < self.contrast <= _CLEAR_CONTRAST
        filled = self.counted.ranking[: max(self.counted.filled, 2)]
        return is_unclear and drifts(self.outputs[filled], self.rate)

    def heard_at(self, microphones: list[int], training: TrainingSet) -> Self:
        """Return the fit with each row heard at another microphone."""
        if microphones == self.microphones:
            return self
        stage = replace(self.stage, divides_rest=not training.recording.is_close)
        linear = Separator(rows_at(microphones), (stage,))
        outputs = linear.tracks(training.signal, training.threads)
        return replace(self, stage=stage, outputs=outputs, microphones=microphones)

    def separator(self, rows: list[int]) -> Separator:
        """Return the linear separator of some rows."""
        return Separator(tuple(Output(self.microphones[row], row) for row in rows), (self.stage,))


def learn_demixing(training: TrainingSet, rows: int) -> DemixingFit:
    """Return a demixing whose rows are heard at the reference microphone, the loudest first."""
    # Equal levels make the result independent of each microphone's gain.
    levels = training.signal[training.microphones].std(axis=1)
    runs = [_solve(variant, levels, rows) for variant in variants(training)]
    stage, outputs = finish(runs, training, levels)
    return DemixingFit(stage, outputs, training.rate, [training.reference] * rows, runs[0].traces)


def _solve(training: TrainingSet, levels: Array, rows: int) -> Run:
    microphones, settings = training.microphones, training.settings
    if (activity := training.activity) and training.turns:  # A stray sound gets no row of its own.
        activity = replace(activity, values=activity.values[: len(training.turns.talkers)])
    problem = Problem(
        signal=(training.signal[microphones] / levels[:, None]).astype(np.float32),
        rate=training.rate,
        stft=training.stft,
        sources=rows,
        reference=microphones.index(training.reference),
        seed=settings.seed,
        threads=training.threads,
        activity=activity,
    )
    hertz = first_band(settings.stages, training.recording.survey)
    return run_stages(settings.stages, problem, hertz, training.progress)
