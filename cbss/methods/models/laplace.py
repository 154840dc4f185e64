"""The paper's two models. For both, z − prox(z) clips z to a ball of radius λ·step."""

from dataclasses import dataclass

import numpy as np

from cbss.methods.models.base import Threshold
from cbss.signal import Spectrogram


@dataclass(frozen=True)
class LaplaceIca(Threshold):
    """λ‖z‖₁: each time-frequency point is sparse on its own."""

    name = "ica"
    each_source_alone = True
    lambda_: float = 0.1

    def residual(self, z: Spectrogram, step: float) -> Spectrogram:
        """Return what soft thresholding removes."""
        radius = self.lambda_ * step
        modulus = np.abs(z)
        z *= np.divide(radius, np.maximum(modulus, radius, out=modulus), out=modulus)
        return z

    def value(self, z: Spectrogram) -> float:
        """Return λ‖z‖₁."""
        return self.lambda_ * float(np.abs(z).sum(dtype=float))


@dataclass(frozen=True)
class LaplaceIva(Threshold):
    """λ‖z‖₂,₁: all bins of a source's frame sound or rest together."""

    name = "iva"
    each_source_alone = True
    lambda_: float = 1.0

    def residual(self, z: Spectrogram, step: float) -> Spectrogram:
        """Return what group thresholding removes."""
        radius = self.lambda_ * step
        parts = z.view(np.float32)
        parts *= (radius / np.maximum(np.sqrt(np.vecdot(parts, parts)), radius))[..., None]
        return z

    def value(self, z: Spectrogram) -> float:
        """Return λ‖z‖₂,₁."""
        return self.lambda_ * float(np.linalg.norm(z, axis=-1).sum(dtype=float))
