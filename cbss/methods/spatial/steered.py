"""The E step of a mixture that turns steer. They keep the classes apart, so it has more freedom.

Priors change slowly from bin to bin, so they are held for groups of `GROUP` bins.
"""

import numpy as np

from cbss.methods.spatial.guided import Guide
from cbss.methods.spatial.mixture import Belief, frame_activity, shares, speech_band
from cbss.signal import Array
from cbss.signal.smoothing import moving_average

GROUP = 8
_NEARBY_HERTZ = 125
_ROUNDS = 2
_OWN_VOTE = 0.7  # Of a prior, this much is the mixture's own belief, and the rest the first guess.
_FRAME_VOTE = 0.2  # Beside one for the bins nearby.
# Outside their turns a talker is kept where they hold a share of the band beyond doubt: from the
# first of these shares on, and fully from the second. With less certainty, echo would pass.
_BEYOND_DOUBT, _PLAIN_SHARES = 0.998, (0.005, 0.03)
_HISS = 0.1  # What a point above the speech band counts for. It takes many to make an "s".
_LOUD = 10  # Times the noise floor.


def steered_belief(
    guide: Guide, belief: Belief, powers: Array, present: Array, hertz: float
) -> tuple[Belief, Array]:
    """Return the posteriors, and who is `present` if words that the turns missed count too.

    `belief` has the likelihoods, and `powers` (bin, channel, frame) are the channels'.
    """
    chances, total = _grouped(belief.posteriors), powers.sum(axis=1)
    coarse, levels, hertz = guide.pooled(GROUP), _mean(_grouped(powers)), hertz * GROUP
    if present.min() < 1:
        weights = chances * (coarse.guess(levels, np.ones_like(present)) + 1e-3)[:, None]
        is_loud = _grouped(total > _LOUD * guide.floor[:, None])
        present = np.maximum(present, _plainly_heard(weights, is_loud, speech_band(hertz)))

    votes = guess = coarse.guess(levels, present)
    for step in range(_ROUNDS + 1):
        priors = moving_average(votes, int(_NEARBY_HERTZ / hertz) | 1)
        priors += (_FRAME_VOTE if step else 1) * frame_activity(votes, hertz) + 1e-4
        priors[:, :-1] *= present if step else present > 0
        if step < _ROUNDS:
            scales = 1 / np.einsum("gbkt,gkt->gbt", chances, priors)
            own = np.einsum("gbkt,gbt->gkt", chances, scales) * priors
            votes = _OWN_VOTE / GROUP * own + (1 - _OWN_VOTE) * guess

    # Squared, the posteriors leave less of the others. The noise may have no more than its due.
    posteriors = (chances * (priors / priors.max(axis=1, keepdims=True))[:, None]).reshape(
        belief.posteriors.shape
    )
    posteriors = shares(np.square(shares(posteriors), out=posteriors))
    posteriors[:, -1] = np.minimum(
        posteriors[:, -1], guide.ceiling[:, None] / (total + 1e-20) + 1e-9
    )
    posteriors[:, :-1] += 1e-4 * present
    return Belief(shares(posteriors), belief.distances), present


def _plainly_heard(weights: Array, is_loud: Array, band: slice) -> Array:
    """Return how surely each talker sounds in each frame, whatever the turns say."""
    least = np.where(is_loud, _BEYOND_DOUBT * weights.sum(axis=2), np.inf)
    held = (weights[:, :, :-1] > least[:, :, None]).sum(axis=1, dtype=np.uint8)
    voiced, hissed = held[band].sum(axis=0), held[band.stop :].sum(axis=0)
    share = np.maximum(voiced, _HISS * hissed) / (GROUP * len(held[band]))
    sure = np.interp(share, _PLAIN_SHARES, (0, 1)).astype(np.float32)
    return np.maximum(sure, moving_average(sure, 3, axis=1))


def _grouped(values: Array) -> Array:
    return values.reshape(-1, GROUP, *values.shape[1:])


def _mean(groups: Array) -> Array:
    return groups.sum(axis=1) / GROUP
