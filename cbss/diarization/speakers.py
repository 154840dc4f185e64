"""Speakers, and the odds that two of them are one person.

Two clusters are one person in either of two ways. They are at nearly the same place, and talk
runs from one into the other. Or they have the same voice, and one is heard only after the other.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cbss.diarization import parameters
from cbss.diarization.spatial_clusters import Shapes, SpatialCluster, shapes_of, similarity
from cbss.diarization.stray_sounds import SpeechTraits
from cbss.diarization.voices import Voice
from cbss.signal import Array
from cbss.signal.smoothing import moving_average


@dataclass(frozen=True, eq=False, kw_only=True)
class Heard:
    """What was heard of one spatial cluster, or summed over several."""

    keys: frozenset[tuple[int, int]]  # The section and the number of each cluster in it.
    place: SpatialCluster
    voice: Voice
    traits: SpeechTraits
    scatter: Array  # Of its onsets, as the cACGMM takes it.
    level_sums: Array  # Of `SpatialFeatures.levels`, over the frames that it leads.

    def __add__(self, other: "Heard") -> "Heard":
        sums = {key: own + vars(other)[key] for key, own in vars(self).items() if key != "keys"}
        return Heard(keys=self.keys | other.keys, **sums)


@dataclass(frozen=True, eq=False)
class SpeakerCluster:
    """The `parts` that are taken for one person so far."""

    parts: tuple[Heard, ...]
    is_several: bool = False  # Two voices were joined, because of their place or microphone.

    def __add__(self, other: "SpeakerCluster") -> "SpeakerCluster":
        parts = [*self.parts, *other.parts]
        while len(parts) > parameters.CLUSTERS:
            alike = np.triu(similarity(shapes_of([part.place for part in parts])) + 2, 1)
            first, second = divmod(int(alike.argmax()), len(parts))
            parts[first] += parts.pop(second)
        return SpeakerCluster(tuple(parts), self.is_several or other.is_several)

    @cached_property
    def heard(self) -> Heard:
        """All its parts as one."""
        return sum(self.parts[1:], self.parts[0])

    @property
    def whole(self) -> SpatialCluster:
        """All its places as one."""
        return self.heard.place

    @property
    def places(self) -> list[SpatialCluster]:
        """The place of each part."""
        return [part.place for part in self.parts]

    @cached_property
    def shapes(self) -> Shapes:
        """The places, stacked once for the many comparisons."""
        return shapes_of(self.places)

    @cached_property
    def spread(self) -> float:
        """The mean distance of its clusters' directions from that of the whole."""
        distances = [one.direction.distance(self.whole.direction) for one in self.places]
        return float(np.average(distances, weights=[len(one.frames) for one in self.places]))

    @property
    def levels(self) -> Array:
        """The level at each microphone, in dB."""
        return self.heard.level_sums / len(self.whole.frames)

    @property
    def has_voice(self) -> bool:
        """Whether it has a word's voiced frames."""
        return self.heard.voice.frames >= parameters.WORD_FRAMES

    @property
    def has_phrases(self) -> bool:
        """Whether it leads for two phrases."""
        return len(self.whole.frames) >= 2 * parameters.PHRASE_FRAMES

    @cached_property
    def is_talker(self) -> bool:
        """Whether this speaker said a voiced word, or led for two phrases, as a whisper may."""
        in_a_row = _most_within(self.whole.frames, parameters.PHRASE_FRAMES)
        return self.has_phrases or (self.has_voice and in_a_row >= parameters.FEWEST_IN_A_PHRASE)


def evidence(a: SpeakerCluster, b: SpeakerCluster) -> dict[str, float]:
    """Return the features that speak for and against two speakers being one person."""
    nearest = np.log(1.02 - similarity(a.shapes, b.shapes).max())
    unsteadiness = np.log(1.02 - (a.whole.steadiness + b.whole.steadiness) / 2)
    mfccs, pitches = _voice_gaps(a, b)
    few, many = sorted((s.whole.frames[-parameters.RECENT_FRAMES :] for s in (a, b)), key=len)
    first, last = many[len(many) // 30], many[-1 - len(many) // 30]
    size = np.log(len(few))  # A direction and a voice tell more, the longer both were heard.
    return {
        "always": 1.0,
        "nearest_places": nearest,
        "near_and_steady": nearest * unsteadiness,  # Still heads tell nearer places apart.
        "directions": size * _direction_gap(a, b),
        "unsteadiness": unsteadiness,
        "mfccs": size * mfccs,
        "pitches": pitches,
        "size": size,
        "handovers": np.log1p(_most_handovers(few, many)),
        "within": np.count_nonzero((few > first) & (few < last)) / len(few),
    }


def _direction_gap(a: SpeakerCluster, b: SpeakerCluster) -> float:
    """Return the log of the directions' distance over their spread, which is wide for a walker.

    The speakers are compared as wholes, so that no single cluster of two voices can link them.
    """
    distance = a.whole.direction.distance(b.whole.direction)
    spread = np.average((a.spread, b.spread), weights=(len(a.whole.frames), len(b.whole.frames)))
    return np.log((distance + parameters.SWAY) / (spread + parameters.SWAY))


def _voice_gaps(a: SpeakerCluster, b: SpeakerCluster) -> tuple[float, float]:
    """Return how far apart the MFCCs and the pitches are, on scales that blunt the extremes."""
    mfccs, pitches = a.heard.voice.distances(b.heard.voice)
    return np.log(mfccs + 0.2), min(pitches, 3)


def _most_handovers(a: Array, b: Array) -> int:
    """Count how often talk goes from one to the other, in the stretch where it does so most.

    Over the whole recording, length alone would part two postures of one person.
    """
    frames = np.append(a, b)
    order = np.argsort(frames, kind="stable")
    lead = moving_average(np.where(order < len(a), 1.0, -1.0), parameters.WORD_FRAMES)
    is_plain = np.abs(lead) > 0.3
    moments = frames[order][is_plain][1:][np.diff(lead[is_plain] > 0)]
    return _most_within(moments, parameters.HANDOVER_FRAMES)


def _most_within(frames: Array, span: int) -> int:
    return int((np.searchsorted(frames, frames + span) - np.arange(len(frames))).max(initial=0))


def log_odds(facts: dict[str, float]) -> float:
    """Return the log odds that two speakers are one person."""
    ways = (parameters.ONE_PLACE, parameters.MOVED)
    return max(sum(weight * facts[key] for key, weight in way.items()) for way in ways)


def joined(a: SpeakerCluster, b: SpeakerCluster) -> SpeakerCluster:
    """Return both as one, and note if that goes against their voices or their places."""
    are_known = min(len(a.whole.frames), len(b.whole.frames)) > parameters.PHRASE_FRAMES
    differ = sum(_voice_gaps(a, b)) > parameters.TWO_VOICES or log_odds(evidence(a, b)) < 0
    return replace(a + b, is_several=True) if are_known and differ else a + b
