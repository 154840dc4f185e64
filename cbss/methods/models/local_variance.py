"""Gaussian sources whose variance is the power of their neighbourhood in frequency."""

from dataclasses import dataclass

import numpy as np

from cbss.errors import require_range
from cbss.methods.models.base import AdaptiveModel, Penalty
from cbss.signal import TINY, Array, Spectrogram, power
from cbss.signal.smoothing import moving_average


def require_neighbourhood(reach: int, floor: float) -> None:
    """Refuse settings that `local_precision` cannot use."""
    require_range("reach", reach, 0, 1000)
    require_range("floor", floor, 1e-6, 1)


def local_precision(powers: Array, reach: int, floor: float, *, axes: tuple[int, int]) -> Array:
    """Return 1 / (v + floor): v is power over its time mean, averaged over ±`reach` bins."""
    frame_axis, bin_axis = axes
    relative = powers * (1 / (powers.mean(axis=frame_axis, keepdims=True) + TINY))
    variance = moving_average(relative, 2 * reach + 1, bin_axis)
    variance += floor
    return np.reciprocal(variance, out=variance)


class WeightedSquares(Penalty):
    """½ Σ w|z|², whose prox is z / (1 + step·w)."""

    each_source_alone = each_frame_alone = True

    def __init__(self, weights: Array) -> None:
        self._weights = weights
        self._gains: dict[float, Spectrogram] = {}

    def residual(self, z: Spectrogram, step: float) -> Spectrogram:
        """Return z · step·w / (1 + step·w)."""
        if step not in self._gains:
            # Stored as complex: NumPy would otherwise convert it in every iteration.
            self._gains[step] = (self._weights / (1 / step + self._weights)).astype(np.complex64)
        z *= self._gains[step]
        return z

    def restricted(self, sources: slice, frames: slice) -> Penalty:
        """Return the penalty with only these weights."""
        return WeightedSquares(self._weights[sources, frames])


@dataclass(frozen=True)
class LocalVariance(AdaptiveModel):
    """Weigh each point by how quiet its source is around it: what sounds there is a leak."""

    name = "local-variance"
    reach: int = 1
    floor: float = 1e-3

    def __post_init__(self) -> None:
        super().__post_init__()
        require_neighbourhood(self.reach, self.floor)

    def fit(
        self, separated: Spectrogram, pull: float, present: Array | float = 1.0
    ) -> tuple[Penalty, Spectrogram]:
        """Return the weighted squares for these sources, and their gradient."""
        powers = power(separated)
        weights = local_precision(powers * present, self.reach, self.floor, axes=(1, 2))
        weights *= pull / ((weights * powers).sum(axis=1, keepdims=True) + TINY)
        return WeightedSquares(weights), separated * weights
