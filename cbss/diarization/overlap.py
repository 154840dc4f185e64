"""Recognise a source that is several people at once, as when they laugh together.

It would be cancelled as a stray sound. But each of its points comes from the place of one of
those people, so a class of its own explains little that their classes do not.
"""

from collections.abc import Iterable

import numpy as np

from cbss.diarization import parameters
from cbss.diarization.onsets import model_of
from cbss.diarization.segmentation import Segmentation
from cbss.diarization.speakers import SpeakerCluster


def without_overlap(
    sources: list[SpeakerCluster], sections: Iterable[Segmentation]
) -> list[SpeakerCluster]:
    """Return the sources without any that is only an overlap of two others."""
    suspects = list(filter(_may_be_overlap, sources))
    if len(sources) <= 2 or not suspects:
        return sources
    model = model_of(np.concatenate([source.heard.scatter for source in sources], axis=2))
    gains, counts = np.zeros((2, len(sources)))  # Over the next best class, in log-likelihood.
    for section in sections:
        observations, frames = section.onsets.observations(), np.r_[section.frames]
        logs = np.log(model.likelihoods(observations).values) / (observations.channels - 1)
        for n, source in enumerate(sources):
            own = section.onsets.is_onset & np.isin(frames, source.whole.frames)
            gains[n] += (logs[:, n] - np.delete(logs, n, axis=1).max(axis=1))[own].sum()
            counts[n] += own.sum()
    weakest, other = np.argsort(gains := gains / counts)[:2]
    is_overlap = gains[weakest] + parameters.OVERLAP_MARGIN < gains[other] / 2
    return [s for s in sources if not (is_overlap and s in suspects and s is sources[weakest])]


def _may_be_overlap(source: SpeakerCluster) -> bool:
    """Say whether to test a source. A plain talker between two others would fail the test too."""
    traits, (*_, usual) = source.heard.traits, parameters.USUAL_SPEECH
    return traits.evidence()["turns"] < usual / 2 or traits.stray_odds > -parameters.DOUBTFUL
