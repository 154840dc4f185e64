"""The stages whose weights follow directly from the sources' current powers."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from cbss.methods.iterative_projection import reweighted
from cbss.methods.models.local_variance import local_precision, require_neighbourhood
from cbss.methods.problem import Estimate, Problem, Step
from cbss.methods.stages.base import Stage
from cbss.signal import Array

_POWER_FLOOR = 1e-4  # 40 dB below a source's mean: a quieter point counts for no more.


def _laplace_weights(powers: Array) -> Array:
    powers += _POWER_FLOOR
    return np.reciprocal(np.sqrt(powers, out=powers), out=powers)


@dataclass(frozen=True)
class Iva(Stage):
    """Independent vector analysis: a source has one loudness over time, shared by all bins."""

    name = "iva"

    def run(self, problem: Problem, start: Estimate | None) -> Iterator[Step]:
        """Weigh each frame by the inverse of its magnitude."""
        return reweighted(problem, start, lambda powers: _laplace_weights(powers.mean(axis=0)))


@dataclass(frozen=True)
class Ica(Stage):
    """Independent component analysis in each bin alone. It needs an `align` after it."""

    name = "ica"

    def run(self, problem: Problem, start: Estimate | None) -> Iterator[Step]:
        """Weigh each point by the inverse of its magnitude."""
        return reweighted(problem, start, _laplace_weights)


@dataclass(frozen=True)
class Local(Stage):
    """Gaussian sources whose variance is their power within `reach` bins."""

    name = "local-variance"
    reach: int = 4
    floor: float = 1e-3

    def __post_init__(self) -> None:
        super().__post_init__()
        require_neighbourhood(self.reach, self.floor)

    def run(self, problem: Problem, start: Estimate | None) -> Iterator[Step]:
        """Weigh each point by the inverse of its local variance."""
        weigh = partial(local_precision, reach=self.reach, floor=self.floor, axes=(2, 0))
        return reweighted(problem, start, weigh)
