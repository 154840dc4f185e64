"""The first step of diarization: split each section's speech among a few local speakers."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cbss.diarization import parameters
from cbss.diarization.close_microphones import backchannels
from cbss.diarization.features import SpatialFeatures, whitener_for
from cbss.diarization.onsets import Onsets, scatter
from cbss.diarization.spatial_clusters import find_clusters
from cbss.diarization.speakers import Heard, SpeakerCluster
from cbss.diarization.stray_sounds import speech_traits
from cbss.diarization.voices import Voice, VoiceFeatures
from cbss.recording.recording import Recording
from cbss.recording.sections import Section, Sections, chunks_of
from cbss.signal import TINY, Array
from cbss.signal.spans import covered
from cbss.signal.threads import Threads


@dataclass(frozen=True, eq=False, kw_only=True)
class Segmentation:
    """One section's spatial clusters, each as a speaker of its own, and a few values per frame."""

    frames: slice  # Of the recording.
    step: float  # Seconds between frames.
    speakers: list[SpeakerCluster]
    shares: Array  # (speaker, frame): the share of the band in which each has an onset.
    onsets: Onsets
    voices: VoiceFeatures
    levels: Array  # These three are as in `SpatialFeatures`.
    noise: Array
    is_live: Array
    backchannels: Array | bool  # (microphone, frame), at close microphones.

    @property
    def times(self) -> Array:
        """The seconds at the centre of each frame."""
        return np.arange(self.frames.start, self.frames.stop) * self.step


def segment(recording: Recording, count: int | None, threads: Threads) -> Iterator[Segmentation]:
    """Yield the segmentation of each section. `count` is the expected number of talkers."""
    microphones, excerpts = recording.roles.microphones, recording.excerpts
    sample = excerpts.signal[microphones]
    if len(sample) < 2 or not sample.size:
        return
    gains = 1 / (sample.std(axis=1, keepdims=True) + TINY)  # The features need equal levels.
    if not (typical := Sections.first_of(sample * gains, recording.rate)):
        return
    dimensions = len(sample) if recording.is_close else parameters.MOST_DIMENSIONS
    whitener = whitener_for(typical, min(len(sample), dimensions))
    del sample, typical

    def segmented(section: Section) -> Segmentation:
        features = SpatialFeatures.of(section, whitener, covered(recording.spoiled, section.times))
        most = max(parameters.CLUSTERS, 2 * (count or 0))
        return _segmented(section, features, most, is_close=recording.is_close)

    sections = _sections(recording, gains / excerpts.scale[microphones])
    yield from threads.map(segmented, sections, ahead=2)  # Features take much memory.


def _sections(recording: Recording, gains: Array) -> Iterator[Section]:
    """Yield the sections of the microphones at equal gains, with the gaps left in."""
    microphones = recording.roles.microphones
    sections, blocks = Sections(recording.rate, len(microphones), gains), recording.blocks()
    if len(microphones) < recording.channels:
        blocks = (block[microphones] for block in blocks)
    timeline = recording.survey.gaps.restore(blocks, len(microphones))
    for chunk in chunks_of(timeline, recording.rate):
        yield from sections.add(chunk)
    yield from sections.flush()


def _segmented(
    section: Section, features: SpatialFeatures, most: int, *, is_close: bool
) -> Segmentation:
    first, voices = round(section.start / section.step), VoiceFeatures.of(section)
    clusters, weights = find_clusters(features, most, first)
    shares, powers = features.onsets.by_frame(weights)
    scatters = scatter(features.observations, weights)
    traits = speech_traits(shares, powers, voices)
    parts = [
        Heard(
            keys=frozenset([(first, number)]),
            place=cluster,
            voice=Voice.of(voices, cluster.frames - first),
            traits=traits[number],
            scatter=scatters[:, :, [number]],
            level_sums=features.levels[:, cluster.frames - first].sum(axis=1),
        )
        for number, cluster in enumerate(clusters)
    ]
    return Segmentation(
        frames=slice(first, first + shares.shape[1]),
        step=section.step,
        speakers=[SpeakerCluster((part,)) for part in parts],
        shares=shares,
        onsets=features.onsets,
        voices=voices,
        levels=features.levels,
        noise=features.noise,
        is_live=features.is_live,
        backchannels=backchannels(features) if is_close else False,
    )
