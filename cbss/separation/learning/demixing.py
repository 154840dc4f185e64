"""Learn the linear demixing, blindly or guided by turns, and find each row's microphone."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cbss.methods.contrast import contrast, drifts
from cbss.methods.counting import SourceCount, count_sources
from cbss.methods.problem import Problem
from cbss.separation.learning.projection_back import finish
from cbss.separation.learning.solver import Run, StageTrace, first_band, run_stages
from cbss.separation.learning.training import TrainingSet
from cbss.separation.learning.tries import variants
from cbss.separation.separator import Separator
from cbss.separation.stages.base import rows_at
from cbss.separation.stages.demixing import Demixing
from cbss.separation.talkers import match_talkers
from cbss.signal import Array, Signal, power
from cbss.signal.levels import frame_power
from cbss.signal.matrices import apply_matrices
from cbss.signal.spans import STEP

_CLEAR_CONTRAST = 0.82  # Above this, nobody moves enough to matter.


@dataclass(frozen=True, eq=False)
class DemixingFit:
    """A demixing, its rows' `outputs` for the excerpts at their `microphones`, and its traces."""

    stage: Demixing
    outputs: Signal
    microphones: list[int]
    traces: tuple[StageTrace, ...]


@dataclass(frozen=True, eq=False)
class BlindTrial:
    """A demixing that was learned without turns, and what its outputs hold."""

    fit: DemixingFit
    counted: SourceCount
    rate: int

    @cached_property
    def contrast(self) -> float:
        """The contrast of the outputs that hold a source. A mask would raise that of any result."""
        outputs = self.fit.outputs[self.counted.judged]
        return contrast(outputs, self.rate) if len(outputs) > 1 else 1.0

    @property
    def drifts(self) -> bool:
        """Whether somebody moves all the time, so that the fixed demixing falls short."""
        is_unclear = 0 < self.contrast <= _CLEAR_CONTRAST
        return is_unclear and drifts(self.fit.outputs[self.counted.judged], self.rate)


def learn_demixing(training: TrainingSet, rows: int) -> DemixingFit:
    """Return a demixing whose rows are heard at the reference microphone, the loudest first."""
    # Equal levels make the result independent of each microphone's gain.
    levels = training.signal[training.microphones].std(axis=1)
    runs = [_solve(variant, levels, rows) for variant in variants(training)]
    stage, outputs = finish(runs, training, levels)
    return DemixingFit(stage, outputs, [training.reference] * rows, runs[0].traces)


def try_blindly(training: TrainingSet, rows: int) -> BlindTrial:
    """Learn a demixing without turns, and count the sources in its outputs."""
    fit = learn_demixing(training, rows)
    if training.wants_own_microphones:
        fit = _heard_at(training.nearest(_row_powers(fit.stage, training)), fit, training)
    return BlindTrial(fit, count_sources(fit.outputs, training.rate), training.rate)


def learn_guided(
    training: TrainingSet, rows: int, microphones: tuple[int, ...]
) -> tuple[DemixingFit, list[int]]:
    """Return a demixing for talkers who are heard at these microphones, and each talker's row."""
    assert training.turns is not None
    fit = learn_demixing(training, rows)
    alone = training.turns.alone(training.excerpts.times)
    own_rows = match_talkers(alone, frame_power(fit.outputs, STEP * training.rate))
    unowned = (channel for channel in training.microphones if channel not in microphones)
    spare = unowned if training.recording.is_close else iter(fit.microphones)
    homes = [microphones[own_rows.index(n)] if n in own_rows else next(spare) for n in range(rows)]
    return _heard_at(homes, fit, training), own_rows


def _solve(training: TrainingSet, levels: Array, rows: int) -> Run:
    microphones, settings = training.microphones, training.settings
    problem = Problem(
        signal=(training.signal[microphones] / levels[:, None]).astype(np.float32),
        rate=training.rate,
        stft=training.stft,
        sources=rows,
        reference=microphones.index(training.reference),
        seed=settings.seed,
        threads=training.threads,
        activity=training.talker_activity,
    )
    hertz = first_band(settings.stages, training.recording.survey)
    return run_stages(settings.stages, problem, hertz, training.progress)


def _heard_at(microphones: list[int], fit: DemixingFit, training: TrainingSet) -> DemixingFit:
    """Return the fit with each row heard at another microphone."""
    if microphones == fit.microphones:
        return fit
    stage = replace(fit.stage, divides_rest=not training.recording.is_close)
    outputs = Separator(rows_at(microphones), (stage,)).tracks(training.signal, training.threads)
    return DemixingFit(stage, outputs, microphones, fit.traces)


def _row_powers(stage: Demixing, training: TrainingSet) -> Array:
    """Return the power of each row at each microphone, in the speech band."""
    bins = slice(*(int(hertz * stage.stft.size / training.rate) for hertz in (100, 4000)))
    spectra = stage.stft.analyse(training.signal, bins)
    powers = power(apply_matrices(stage.demixing[bins], spectra)).sum(axis=1) * stage.trust[bins]
    return np.einsum("nf,fmn->nm", powers, power(stage.mixing[bins]))
