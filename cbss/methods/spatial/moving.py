"""Classes that move: each block of frames gets covariances from the blocks around it."""

import numpy as np

from cbss.methods.spatial.cacgmm import Observations, Posteriors, e_step, normalised, tied_priors
from cbss.signal import Array
from cbss.signal.outer import weighted_covariances

_STEPS = 4
_HOME = 0.2  # The weight of a class's usual place, beside one for the neighbouring blocks.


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
    seen: Observations, belief: Posteriors, usual: Array, size: int
) -> tuple[Array, Posteriors]:
    """Return the covariances of each block of `size` frames, folded, and the belief under them.

    A block is left out of its own estimate, which would only confirm what was believed.
    """
    bins, _, frames = seen.powers.shape
    folded = Observations(
        fold(seen.products, size), fold(seen.powers, size), seen.hertz, seen.channels
    )
    blocks = np.arange(len(folded.powers) // bins)
    apart = np.abs(blocks[:, None] - blocks)
    kernel = np.exp(-apart) * (apart > 0)
    for _ in range(_STEPS):
        own = weighted_covariances(fold(belief.weights(seen), size), folded.products)
        own = own.reshape(*usual.shape[:3], len(blocks), bins)
        around = (kernel @ own.view(float)).view(complex) + _HOME * usual[:, :, :, None]
        covariances = normalised(around.reshape(*usual.shape[:3], -1))
        priors = fold(tied_priors(belief.posteriors, seen.hertz), size) + 1e-6
        new = e_step(folded, covariances, priors)
        belief = Posteriors(
            *(unfold(np.asarray(part), bins, frames) for part in vars(new).values())
        )
    return covariances, belief
