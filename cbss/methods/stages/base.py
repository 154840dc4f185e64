"""What a chain asks of a stage."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from cbss.errors import DivergenceError, require_range
from cbss.methods.problem import Estimate, Problem, Step


@dataclass(frozen=True)
class Stage(ABC):
    """A method and its settings. It stops after `iterations`, or at a change below `tolerance`.

    With `up_to`, it and all later stages work only below that many hertz.
    """

    name: ClassVar[str]
    only_reorders: ClassVar[bool] = False  # Then it has nothing to do where turns fix the order.
    iterations: int = 10
    tolerance: float = 0.0
    up_to: float | None = None

    def __post_init__(self) -> None:
        require_range("iterations", self.iterations, 1, 1e6)
        require_range("tolerance", self.tolerance, 0, 1)
        if self.up_to is not None:
            require_range("up_to", self.up_to, 100, 1e6)

    def divergence(self, iteration: int) -> DivergenceError:
        """Return the error for an iteration that left the finite numbers."""
        return DivergenceError(
            f"the {self.name} stage diverged in iteration {iteration}; "
            "lower alpha or the step sizes, or check the source model"
        )

    @abstractmethod
    def run(self, problem: Problem, start: Estimate | None) -> Iterator[Step]:
        """Yield ever better estimates, leaving `start` as it is. The chain ends the loop."""
