"""Does one person talk at a time, or do several talk at once? No separator is needed to tell.

With several at once, the sound has changed hands a syllable or two later. With one, each bin's
onsets are still alike, or if the talker walks, at least the spatial cluster is still the same.
"""

from collections.abc import Iterable
from itertools import islice

import numpy as np

from cbss.diarization import parameters
from cbss.diarization.segmentation import Segmentation
from cbss.signal import TINY, Array


def persistence(sections: Iterable[Segmentation]) -> float:
    """Return how much of the sound stays in one place: near 1 for one talker, and 0 for many."""
    heard = (section for section in sections if section.speakers)
    own = list(islice(heard, parameters.PERSISTENCE_SECTIONS))
    totals = np.concatenate([section.shares.sum(axis=0) for section in own])
    if totals @ totals < parameters.PLAIN_SHARE * totals.sum():
        return np.nan
    sums, counts = np.sum([_pairs(section) for section in own], axis=0) + TINY
    neighbours = np.maximum(sums[:, 0] / counts[:, 0], parameters.CHANCE)
    by_bin, by_cluster = sums[:, 1:].sum(axis=1) / counts[:, 1:].sum(axis=1) / neighbours
    return float(max(by_cluster, np.interp(by_bin, parameters.LIKENESS, (0, 1))))


def _pairs(section: Segmentation) -> Array:
    """Sum how alike two onsets are beyond chance, and count the pairs: (2, measure, lag)."""
    observations, shares = section.onsets.observations(), section.shares
    products, size, totals = observations.products, observations.channels, shares.sum(axis=0)
    chance, rows = np.square(shares.sum(axis=1) / totals.sum()).sum(), []
    for lag in (1, *parameters.PERSISTENCE_LAGS):
        # These add up to |z₁ᴴz₂|², if the terms above the diagonal count twice.
        terms = np.vecdot(products[..., lag:], products[..., :-lag]).sum(axis=0)
        is_onset = section.onsets.is_onset
        points = np.count_nonzero(is_onset[:, lag:] & is_onset[:, :-lag])
        frames, same = totals[lag:] @ totals[:-lag], np.vdot(shares[:, lag:], shares[:, :-lag])
        alike = terms.sum() + terms[size:].sum() - points / size
        rows.append([(alike, same - chance * frames), (points, frames)])
    return np.stack(rows, axis=-1)
