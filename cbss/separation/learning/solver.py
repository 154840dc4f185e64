"""The solver: run the `stages` of a config in turn, trace them, and catch a divergence."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from cbss.methods.problem import Estimate, Problem, Step
from cbss.methods.stages import Stage
from cbss.methods.upper_band import upper_band
from cbss.recording.stream import Progress
from cbss.recording.survey import Survey

# The most power that may lie above the first stage's band, and above a later one's.
_LEFT_TO_THE_END, _LEFT_AS_IT_IS = 0.01, 0.04
# Where turns guide the solver, its start-up has no stuck bins to wait for, and ends at this change.
_SETTLED = 0.05


@dataclass(frozen=True)
class StageTrace:
    """How one stage went. `changes` has one relative change of the filter per iteration."""

    method: str
    changes: tuple[float, ...]
    seconds: float


@dataclass(frozen=True)
class Band:
    """An estimate, and the rate at which it was learned. It holds up to half of that."""

    estimate: Estimate
    rate: float


@dataclass(frozen=True)
class Run:
    """The last estimate of each band, the widest first; the last stage's start; and the traces."""

    bands: tuple[Band, ...]
    before_last: Band | None
    traces: tuple[StageTrace, ...]


def first_band(stages: Sequence[Stage], found: Survey) -> float:
    """Return the top of the first stage's band. The memory estimate uses it too."""
    hertz = stages[0].up_to or found.rate
    while found.share_above(hertz) > _LEFT_TO_THE_END:
        hertz *= 2
    return hertz


def run_stages(
    stages: Sequence[Stage], whole: Problem, hertz: float, progress: Progress | None = None
) -> Run:
    """Run each stage from the estimate of the one before, the first below `hertz`."""
    total, done = sum(stage.iterations for stage in stages), 0
    traces, bands = list[StageTrace](), list[Band]()
    problem, latest, before = whole.below(hertz), None, None
    first = problem
    # With turns a Wiener filter follows, which separates whatever lies above a later band.
    left = 1 if whole.activity else _LEFT_AS_IT_IS
    if whole.activity:
        start_up = (replace(s, tolerance=max(s.tolerance, _SETTLED)) for s in stages[:-1])
        stages = [*start_up, stages[-1]]

    def report(iterations: int) -> None:
        if progress:
            progress(done + iterations, total)

    for stage in stages:
        before, start = latest, latest.estimate if latest else None
        if latest and (narrower := problem.below(stage.up_to, left)) is not problem:
            bands.append(latest)
            problem, start = narrower, narrower.adopt(latest.estimate, problem)
        estimate, trace = _run_stage(stage, problem, start, report)
        latest, done = Band(estimate, problem.rate), done + stage.iterations
        traces.append(trace)
    assert latest is not None  # Settings have at least one stage.
    bands.append(latest)
    if first is not whole:
        bands.insert(0, Band(upper_band(whole, first, bands[0].estimate), whole.rate))
    report(0)
    return Run(tuple(bands), before, tuple(traces))


def _run_stage(
    stage: Stage, problem: Problem, start: Estimate | None, report: Callable[[int], None]
) -> tuple[Estimate, StageTrace]:
    started, changes = time.perf_counter(), list[float]()
    try:
        with np.errstate(all="ignore"):  # Any overflow shows in the change.
            steps: Iterable[Step] = stage.run(problem, start)
            if problem.activity and stage.only_reorders:
                steps = [(problem.begin(start, kind=None)[1], 0.0)]
            for step in islice(steps, stage.iterations):
                estimate, change = step
                if not np.isfinite(change):
                    raise FloatingPointError
                changes.append(change)
                report(len(changes))
                if change < stage.tolerance:
                    break
    except (FloatingPointError, np.linalg.LinAlgError):
        raise stage.divergence(len(changes) + 1) from None
    return estimate, StageTrace(stage.name, tuple(changes), time.perf_counter() - started)
