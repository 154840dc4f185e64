"""The local step of diarization: split each section's speech among its spatial clusters."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cbss.diarization import parameters
from cbss.diarization.close_microphones import backchannels
from cbss.diarization.features import SpatialFeatures, equalising_gains, whitener_for
from cbss.diarization.spatial_clusters import find_clusters
from cbss.diarization.speakers import SpeakerCluster
from cbss.diarization.stray_sounds import speech_traits
from cbss.diarization.voices import Voice, VoiceFeatures
from cbss.recording.recording import Recording
from cbss.recording.sections import Section, Sections
from cbss.settings.limits import CHUNK_SECONDS
from cbss.signal import Array, Matrices
from cbss.signal.spans import STEP, covered
from cbss.signal.streams import rechunk
from cbss.signal.threads import Threads


@dataclass(frozen=True, eq=False, kw_only=True)
class Segmentation:
    """One section's features, and each of its spatial clusters as a speaker of its own."""

    first: int  # The section's first frame in the recording.
    step: float  # Seconds between frames.
    times: Array
    features: SpatialFeatures
    voices: VoiceFeatures
    speakers: list[SpeakerCluster]
    weights: Array  # (bin, speaker, frame): each speaker's share of each onset.
    backchannels: Array | None  # (microphone, frame), at close microphones.


def segment(recording: Recording, count: int | None, threads: Threads) -> Iterator[Segmentation]:
    """Yield the segmentation of each section. `count` is the expected number of talkers."""
    if not (found := _first_of_excerpts(recording)):
        return iter(())
    first, gains = found
    whitener = _whitener(first, recording)

    def segmented(section: Section) -> Segmentation:
        return _segmented(section, section.times, whitener, recording, count)

    sections = _sections(recording, gains / recording.excerpts.scale[recording.roles.microphones])
    return threads.map(segmented, sections, ahead=2)  # A segmentation takes much memory.


def segment_excerpts(recording: Recording) -> Segmentation | None:
    """Return the segmentation of up to a minute of the excerpts, unless they are too short."""
    if not (found := _first_of_excerpts(recording)):
        return None
    section, times = found[0], recording.excerpts.times
    times = times[np.minimum((section.times / STEP).astype(int), len(times) - 1)]
    return _segmented(section, times, _whitener(section, recording), recording, None)


def _first_of_excerpts(recording: Recording) -> tuple[Section, Array] | None:
    """Return the excerpts' first section, and the gains that give its microphones one level."""
    sample = recording.excerpts.signal[recording.roles.microphones]
    if len(sample) < 2 or not sample.size:
        return None
    gains = equalising_gains(sample)
    section = Sections.first_of(sample * gains, recording.rate)
    return (section, gains) if section else None


def _whitener(section: Section, recording: Recording) -> Matrices:
    most = len(section.spectra) if recording.is_close else parameters.MOST_DIMENSIONS
    return whitener_for(section, min(len(section.spectra), most))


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
    section: Section, times: Array, whitener: Matrices, recording: Recording, count: int | None
) -> Segmentation:
    first = round(section.start / section.step)
    most = max(parameters.CLUSTERS, 2 * (count or 0))
    features = SpatialFeatures.of(section, whitener, covered(recording.spoiled, times))
    short_words = backchannels(features) if recording.is_close else None
    features = replace(features, by_channel=np.empty(0))  # Large arrays go once they are used.
    clusters, weights = find_clusters(features, most, first)
    voices = VoiceFeatures.of(section)
    traits = speech_traits(*features.by_frame(weights), voices)
    speakers = [
        SpeakerCluster(
            keys=frozenset([(first, number)]),
            clusters=(cluster,),
            voice=Voice.of(voices, cluster.frames - first),
            traits=traits[number],
            level_sums=features.levels[:, cluster.frames - first].sum(axis=1),
        )
        for number, cluster in enumerate(clusters)
    ]
    return Segmentation(
        first=first,
        step=section.step,
        times=times,
        features=replace(features, cues=np.empty(0)),
        voices=voices,
        speakers=speakers,
        weights=weights,
        backchannels=short_words,
    )
