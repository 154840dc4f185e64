"""Run the stages in turn: count, time and trace them, and catch a divergence."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from cbss.errors import DivergenceError
from cbss.methods.stages import Stage
from cbss.methods.workspace import Workspace

Progress = Callable[[int, int], None]  # Iterations done, and their total.


@dataclass(frozen=True)
class StageTrace:
    """How one stage went. `changes` has one relative change of the filter per iteration."""

    method: str
    changes: tuple[float, ...]
    seconds: float


def run_chain(
    stages: Sequence[Stage], work: Workspace, progress: Progress | None = None
) -> tuple[StageTrace, ...]:
    """Leave the final demixing matrices in `work`, and return the traces."""
    total, done = sum(stage.iterations for stage in stages), 0
    traces = []
    for number, stage in enumerate(stages, 1):
        started = time.perf_counter()
        changes: list[float] = []
        try:
            with np.errstate(all="ignore"):  # Any overflow shows in the change.
                if number == len(stages) and not work.is_fresh:
                    work.before_last = (work.stft, work.heard())
                for change in islice(stage.run(work), stage.iterations):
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
        work.is_fresh = False
        done += stage.iterations
        traces.append(StageTrace(stage.name, tuple(changes), time.perf_counter() - started))
    if progress:
        progress(total, total)
    return tuple(traces)
