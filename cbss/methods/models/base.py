"""What the PDS loop asks of a source model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from cbss.errors import require_range
from cbss.signal import Array, Spectrogram


class SourceModel:
    """A model that a config can name: a `Penalty`, or an `AdaptiveModel` that makes them."""

    name: ClassVar[str]

    def value(self, z: Spectrogram) -> float | None:
        """Return the penalty P at z, or None if the model has no one fixed penalty."""
        return None


class Penalty(SourceModel, ABC):
    """The paper's P, known by its prox or by a mask that stands in for it."""

    # A penalty that is a sum over sources, or over frames, is applied in parts, which is faster.
    each_source_alone: ClassVar[bool] = False
    each_frame_alone: ClassVar[bool] = False

    @abstractmethod
    def residual(self, z: Spectrogram, step: float) -> Spectrogram:
        """Return z − prox of step·P at z, contiguous. `z` may be overwritten."""

    def restricted(self, sources: slice, frames: slice) -> "Penalty":
        """Return the penalty on a part of the spectrogram."""
        return self


@dataclass(frozen=True)
class Threshold(Penalty):
    """A penalty that acts on each frame alone, with a threshold λ."""

    each_frame_alone = True
    lambda_: float

    def __post_init__(self) -> None:
        require_range("lambda", self.lambda_, 1e-6, 1e6)


@dataclass(frozen=True)
class AdaptiveModel(SourceModel, ABC):
    """A model that fits a new penalty to the current sources every few iterations.

    Fit after fit, the sources come to suit the model more than the room. So after
    `settle_after` fits each further one halves the step, and a long run comes to rest.
    """

    refit_every: int = 10
    settle_after: int = 5

    def __post_init__(self) -> None:
        require_range("refit_every", self.refit_every, 1, 1e6)
        require_range("settle_after", self.settle_after, 1, 1e6)

    @abstractmethod
    def fit(
        self, separated: Spectrogram, pull: float, present: Array | float = 1.0
    ) -> tuple[Penalty, Spectrogram]:
        """Return a penalty, and its gradient at `separated`.

        In each source and bin, ⟨gradient, separated⟩ is to equal `pull`. That balances the
        push of log det, so that the sources keep their scale. `present` is 0 in the frames in
        which the turns say that a source is silent.
        """
