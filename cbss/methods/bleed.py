"""Bleed between close microphones, told by powers alone (Prätzlich and others, 2015).

A drum or a piano is no point, so phases tell little. Each microphone's power is its own source's
plus a share of every other's. Powers are (bin, channel, frame), and shares (bin, to, from).
"""

import numpy as np

from cbss.signal import TINY, Array
from cbss.signal.smoothing import moving_average

_POOLED = 3  # Bins.
_PLAYING = 0.25  # Of a channel's loudest frames, in size.
_ONSET_FRAMES = 4
# Two bounds on a share, as quantiles of ratios: a source may never sound alone, and the rise at
# its onsets may be another's too.
_AT_ANY_TIME, _AT_ONSETS = 0.05, 0.4
_UNDERRATED = 2  # Both err on the low side.
_ALIKE = 0.1  # Two that leak so much into each other, as a product, cannot be told apart.


def find_leaks(powers: Array) -> Array:
    """Return the shares, from the frames in which each source leads."""
    sizes = np.sqrt(powers).sum(axis=0)
    sizes /= np.quantile(sizes, 0.995, axis=1, keepdims=True) + TINY
    leaders = np.where(sizes.max(axis=0) > _PLAYING, sizes.argmax(axis=0), -1)[_ONSET_FRAMES:]
    powers = moving_average(powers, _POOLED) + TINY
    leaks = np.zeros((len(powers), len(sizes), len(sizes)), np.float32)
    for source in np.unique(leaders[leaders >= 0]):
        frames = np.flatnonzero(leaders == source)
        before, heard = powers[..., frames], powers[..., frames + _ONSET_FRAMES]
        own = heard[:, [source]]
        rises, is_onset = (heard - 2 * before).clip(0), own > 4 * before[:, [source]]
        leaks[..., source] = np.minimum(
            _quantile(heard / own, own, _AT_ANY_TIME),
            _quantile(rises / own, own * is_onset, _AT_ONSETS),
        )
    leaks *= 1 - np.eye(len(sizes))
    return _UNDERRATED * leaks * (1 - leaks * leaks.swapaxes(1, 2) / _ALIKE).clip(0)


def _quantile(values: Array, weights: Array, share: float) -> Array:
    order = np.argsort(values, axis=2)
    sums = np.cumsum(np.take_along_axis(weights, order, axis=2), axis=2)
    places = np.argmax(sums >= share * sums[..., -1:], axis=2, keepdims=True)
    return np.take_along_axis(values, np.take_along_axis(order, places, axis=2), axis=2)[..., 0]


def own_shares(powers: Array, leaks: Array) -> Array:
    """Return the gain that leaves each microphone's own source: Wiener's, with a soft floor."""
    powers = moving_average(powers, _POOLED) + TINY
    bleed = leaks @ (powers - leaks @ powers).clip(0) / powers
    return np.maximum(1 - bleed, 1 / (1 + 3 * bleed))
