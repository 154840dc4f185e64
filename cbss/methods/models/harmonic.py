"""Harmonic vector analysis (Yatabe and Kitamura, 2021), a time-frequency mask."""

from dataclasses import dataclass

import numpy as np

from cbss.errors import require_range
from cbss.methods.models.base import Threshold
from cbss.signal import Spectrogram

_MAGNITUDE_FLOOR = 1e-3  # Keeps the logarithm of a whitened spectrogram finite.


@dataclass(frozen=True)
class Harmonic(Threshold):
    """Give each point to the source whose harmonics, a sparse cepstrum, best explain it."""

    name = "hva"
    lambda_: float = 0.08
    kappa: int = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        require_range("kappa", self.kappa, 0, 20)

    def residual(self, z: Spectrogram, step: float) -> Spectrogram:
        """Return what the mask removes. A mask has no step."""
        bins = z.shape[-1]
        level = np.log(np.abs(z) + _MAGNITUDE_FLOOR)
        mean = level.mean(axis=-1, keepdims=True)
        # The cepstrum of the two-sided spectrum, which is real.
        size = 2 * (bins - 1)
        cepstrum = np.fft.irfft(level - mean, size)[..., :bins]
        keep = np.minimum(np.abs(cepstrum) / self.lambda_, 1)
        for _ in range(self.kappa):
            keep = (1 - np.cos(np.pi * keep)) / 2
        level = np.fft.irfft(keep * cepstrum, size)[..., :bins] * size + mean
        variance = np.exp(2 * (level - level.max(axis=0)))
        z *= 1 - (variance / variance.sum(axis=0)) ** (1 / len(z))
        return z
