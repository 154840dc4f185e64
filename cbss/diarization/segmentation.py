"""The local step of diarization: split each section's speech among its spatial clusters."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cbss.diarization import parameters
from cbss.diarization.close_microphones import backchannels
from cbss.diarization.features import SpatialFeatures, whitener_for
from cbss.diarization.spatial_clusters import find_clusters
from cbss.diarization.speakers import SpeakerCluster
from cbss.diarization.voices import Voice, VoiceFeatures
from cbss.recording.recording import Recording
from cbss.recording.sections import Section, Sections
from cbss.settings.limits import CHUNK_SECONDS
from cbss.signal import Array, Matrices
from cbss.signal.spans import covered
from cbss.signal.streams import rechunk
from cbss.signal.threads import Threads


@dataclass(frozen=True, eq=False, kw_only=True)
class Segmentation:
    """One section's features, and each of its spatial clusters as a speaker of its own."""

    first: int  # The section's first frame in the recording.
    step: float  # Seconds between frames.
    times: Array
    features: SpatialFeatures
    speakers: list[SpeakerCluster]
    weights: Array  # (bin, speaker, frame): each speaker's share of each onset.
    backchannels: Array | None  # (microphone, frame), at close microphones.


def segment(recording: Recording, count: int | None, threads: Threads) -> Iterator[Segmentation]:
    """Yield the segmentation of each section. `count` is the expected number of talkers."""
    microphones, excerpts = recording.roles.microphones, recording.excerpts
    if len(microphones) < 2 or not excerpts.signal.size:
        return iter(())
    sample = excerpts.signal[microphones]
    gains = 1 / (sample.std(axis=1, keepdims=True) + np.float32(1e-30))
    if not (first := Sections.first_of(sample * gains, recording.rate)):
        return iter(())
    dimensions = len(microphones)
    if not recording.is_close:
        dimensions = min(dimensions, parameters.MOST_DIMENSIONS)
    work = partial(
        _segmented,
        whitener=whitener_for(first, dimensions),
        recording=recording,
        most=max(parameters.CLUSTERS, 2 * (count or 0)),
    )
    sections = _sections(recording, gains / excerpts.scale[microphones])
    return threads.map(work, sections, ahead=2)  # A segmentation takes much memory.


def _sections(recording: Recording, gains: Array) -> Iterator[Section]:
    """Yield the sections of the microphones at equal gains, with the gaps left in."""
    microphones = recording.roles.microphones
    sections, blocks = Sections(recording.rate, len(microphones), gains), recording.blocks()
    if len(microphones) < recording.channels:
        blocks = (block[microphones] for block in blocks)
    timeline = recording.survey.gaps.restore(blocks, len(microphones))
    for chunk in rechunk(timeline, CHUNK_SECONDS * recording.rate):
        yield from sections.add(chunk)
    yield from sections.flush()


def _segmented(
    section: Section, whitener: Matrices, recording: Recording, most: int
) -> Segmentation:
    first = round(section.start / section.step)
    times = section.start + section.step * np.arange(section.spectra.shape[1])
    features = SpatialFeatures.of(section, whitener, covered(recording.spoiled, times))
    short_words = backchannels(features) if recording.is_close else None
    features = replace(features, by_channel=np.empty(0))  # Large arrays go once they are used.
    clusters, weights = find_clusters(features, most, first)
    voices = VoiceFeatures.of(section)
    speakers = [
        SpeakerCluster(
            keys=frozenset([(first, number)]),
            clusters=(cluster,),
            voice=Voice.of(voices, cluster.frames - first),
            level_sums=features.levels[:, cluster.frames - first].sum(axis=1),
        )
        for number, cluster in enumerate(clusters)
    ]
    return Segmentation(
        first=first,
        step=section.step,
        times=times,
        features=replace(features, cues=np.empty(0)),
        speakers=speakers,
        weights=weights,
        backchannels=short_words,
    )
