"""A cACGMM whose classes move: each block of frames gets covariances from the blocks around it."""

from functools import partial

import numpy as np

from cbss.methods.spatial.cacgmm import Cacgmm, Likelihoods, Model, Observations, Posteriors, fit
from cbss.methods.spatial.tying import AcrossBins
from cbss.signal import Array
from cbss.signal.outer import weighted_covariances

_ITERATIONS = 4
_USUAL_WEIGHT = 0.2  # Of a class's usual covariance, beside 1 for that of a neighbouring block.


def fold(values: Array, size: int) -> Array:
    """Turn (bin, ·, frame) into (block and bin, ·, frame), so that a block is like more bins."""
    padded = np.pad(values, ((0, 0), (0, 0), (0, -values.shape[2] % size)))
    blocks = padded.reshape(*values.shape[:2], -1, size).transpose(2, 0, 1, 3)
    return np.ascontiguousarray(blocks).reshape(-1, values.shape[1], size)


def unfold(values: Array, bins: int, frames: int) -> Array:
    """Undo `fold`."""
    blocks = values.reshape(-1, bins, *values.shape[1:]).transpose(1, 2, 0, 3)
    return blocks.reshape(bins, values.shape[1], -1)[..., :frames]


def follow(
    observations: Observations, start: Posteriors, usual: Array, size: int
) -> tuple[Model, Posteriors]:
    """Fit covariances for each block of `size` frames. The model holds them folded."""
    products, powers = fold(observations.products, size), fold(observations.powers, size)
    folded = Observations(products, powers, observations.hertz, observations.channels)
    estimate = partial(_BlockwiseCacgmm, folded, usual)
    tying = AcrossBins(hertz=observations.hertz)
    return fit(observations, start, _ITERATIONS, tying, estimate=estimate)


class _BlockwiseCacgmm:
    """The M-step. It leaves each block out of its own estimate, which would only confirm itself."""

    def __init__(
        self, folded: Observations, usual: Array, observations: Observations, posteriors: Posteriors
    ) -> None:
        bins, size = len(observations.powers), folded.powers.shape[2]
        blocks = np.arange(len(folded.powers) // bins)
        apart = np.abs(blocks[:, None] - blocks)
        kernel = np.exp(-apart) * (apart > 0)
        own = weighted_covariances(fold(posteriors.weights(observations), size), folded.products)
        own = own.reshape(*usual.shape[:3], len(blocks), bins)
        around = (kernel @ own.view(float)).view(complex) + _USUAL_WEIGHT * usual[:, :, :, None]
        self._folded, self._model = folded, Cacgmm(around.reshape(*usual.shape[:3], -1))
        self.covariances = self._model.covariances

    def likelihoods(self, observations: Observations) -> Likelihoods:
        bins, _, frames = observations.powers.shape
        own = self._model.likelihoods(self._folded)
        return Likelihoods(unfold(own.values, bins, frames), unfold(own.distances, bins, frames))
