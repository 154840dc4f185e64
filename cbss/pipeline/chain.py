"""Run the stages in turn: count, time and trace them, and catch a divergence."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from cbss.errors import DivergenceError
from cbss.methods.problem import Estimate, Problem
from cbss.methods.stages import Stage

Progress = Callable[[int, int], None]  # Iterations done, and their total.


@dataclass(frozen=True)
class StageTrace:
    """How one stage went. `changes` has one relative change of the filter per iteration."""

    method: str
    changes: tuple[float, ...]
    seconds: float


@dataclass(frozen=True)
class Run:
    """What the last stage made, what it started from, and how all stages went."""

    estimate: Estimate
    before_last: Estimate | None
    traces: tuple[StageTrace, ...]


def run_chain(stages: Sequence[Stage], problem: Problem, progress: Progress | None = None) -> Run:
    """Run each stage from the estimate of the one before."""
    total, done = sum(stage.iterations for stage in stages), 0
    traces = []
    estimate = start = None
    for stage in stages:
        start, started = estimate, time.perf_counter()
        changes: list[float] = []
        try:
            with np.errstate(all="ignore"):  # Any overflow shows in the change.
                for step in islice(stage.run(problem, start), stage.iterations):
                    estimate, change = step
                    if not np.isfinite(change):
                        raise FloatingPointError
                    changes.append(change)
                    if progress:
                        progress(done + len(changes), total)
                    if change < stage.tolerance:
                        break
        except (FloatingPointError, np.linalg.LinAlgError):
            raise DivergenceError(
                f"the {stage.name} stage diverged in iteration {len(changes) + 1}; "
                "lower alpha or the step sizes, or check the source model"
            ) from None
        done += stage.iterations
        traces.append(StageTrace(stage.name, tuple(changes), time.perf_counter() - started))
    if progress:
        progress(total, total)
    assert estimate is not None  # Settings have at least one stage and one iteration.
    return Run(estimate, start, tuple(traces))
