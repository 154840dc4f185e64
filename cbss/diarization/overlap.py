"""Recognise a cluster that is several people at once, as when they laugh together.

Such a cluster can last long enough to pass for a source. But each of its points comes from the
place of one of those people, so a class of its own explains little that their classes do not.
"""

import numpy as np

from cbss.diarization import parameters
from cbss.diarization.activity import leading
from cbss.diarization.features import SpatialFeatures
from cbss.diarization.spatial_clusters import covariances_of
from cbss.diarization.stray_sounds import speech_traits
from cbss.diarization.voices import VoiceFeatures
from cbss.methods.spatial.cacgmm import Cacgmm
from cbss.signal import Array


def overlap_class(features: SpatialFeatures, voices: VoiceFeatures, weights: Array) -> int | None:
    """Return the class, if any, that is only an overlap. `weights` are (bin, class, frame)."""
    if weights.shape[1] <= 2:  # An overlap needs two other classes.
        return None
    gains = _likelihood_gains(features, weights)
    weakest, next_weakest = np.argsort(gains)[:2].tolist()
    if gains[weakest] + parameters.OVERLAP_MARGIN >= gains[next_weakest] / 2:
        return None
    # Somebody who sits between two others gains little too, but has all the traits of speech.
    traits = speech_traits(*features.by_frame(weights), voices)[weakest]
    return weakest if traits.stray_odds > -parameters.CERTAIN else None


def _likelihood_gains(features: SpatialFeatures, weights: Array) -> list[float]:
    """Return how much better each class explains the frames that it leads than any other does.

    The unit is the log-likelihood per onset and per dimension.
    """
    observations, onsets, gains = features.observations, features.onset_weights, []
    likelihoods = Cacgmm(covariances_of(features, weights)).likelihoods(observations).values
    for number, frames in enumerate(leading(weights.mean(axis=0))):
        logs, counted = np.log(likelihoods[..., frames]), onsets[:, frames]
        leads = logs[:, number] - np.delete(logs, number, axis=1).max(axis=1)
        gains.append((leads * counted).sum() / max(counted.sum(), 1) / (observations.channels - 1))
    return gains
