"""The global step of diarization: link the sections' speakers, and collect their turns."""

from dataclasses import replace
from itertools import compress

import numpy as np

from cbss.diarization import parameters
from cbss.diarization.activity import spans_of, talker_activity
from cbss.diarization.close_microphones import microphones_of
from cbss.diarization.features import SpatialFeatures
from cbss.diarization.given import checked, within
from cbss.diarization.movement import movement_of
from cbss.diarization.segmentation import Segmentation, segment
from cbss.diarization.spatial_clusters import covariances_of, share_onsets
from cbss.diarization.speakers import AgglomerativeClustering, SpeakerCluster
from cbss.diarization.turns import Diarization, Talker
from cbss.recording.recording import Recording
from cbss.signal import Array
from cbss.signal.spans import STEP
from cbss.signal.threads import Threads

_Key = tuple[int, int]  # A spatial cluster's section and number. It survives every join.


def diarize(
    recording: Recording,
    threads: Threads,
    *,
    count: int | None = None,
    given: Diarization | None = None,
) -> Diarization:
    """Return who speaks when.

    Args:
        recording: Its microphones are used.
        threads: To share the sections among.
        count: The expected number of talkers. It decides where the sound leaves a doubt.
        given: The user's turns. They are returned, with warnings where the sound disagrees.
    """
    given = given and within(given, recording.seconds)
    diarizer = _Diarizer(recording, count, given)
    for segmentation in segment(recording, count, threads):
        diarizer.add(segmentation)
        del segmentation  # Or it would stay in memory beside the next two.
    return diarizer.result()


class _Diarizer:
    """Remembers the speakers of the sections so far, and when they spoke."""

    def __init__(self, recording: Recording, count: int | None, given: Diarization | None) -> None:
        self._recording, self._count, self._given = recording, count, given
        self._microphones, self._is_close = recording.roles.microphones, recording.is_close
        self._step = STEP
        self._clustering = AgglomerativeClustering(count, is_close=self._is_close)
        self._certain: list[SpeakerCluster] = []  # Joined for good.
        self._speakers: list[SpeakerCluster] = []  # Joined as is likely. Later talk may part them.
        self._fragments: list[SpeakerCluster] = []  # Too short to count as talkers.
        self._closest_decision = np.inf  # In log odds.
        self._covariances: dict[_Key, Array] = {}
        self._spoken: list[tuple[_Key, int, Array]] = []  # With a first frame, and the activity.
        self._backchannels: list[tuple[int, Array]] = []
        self._given_levels = np.zeros((len(given.talkers) if given else 0, len(self._microphones)))
        self._given_frames = np.zeros((len(self._given_levels), 1))

    def add(self, section: Segmentation) -> None:
        """Join a section's speakers with the earlier ones, and note who speaks in it."""
        features, self._step = section.features, section.step
        if self._given:
            alone = self._given.alone(section.times) * features.is_onset.sum(axis=0)
            self._given_levels += alone @ features.levels.T
            self._given_frames += alone.sum(axis=1, keepdims=True)
        if section.backchannels is not None:
            self._backchannels.append((section.first, section.backchannels))
        self._certain = self._clustering.join_certain([*self._certain, *section.speakers])
        self._speakers, self._closest_decision = self._clustering.join_likely(self._certain)
        self._note_fragments(section)
        if self._speakers:
            self._note_activity(section)

    def result(self) -> Diarization:
        """Return the diarization of all sections."""
        speakers = self._clustering.with_fragments(self._speakers, self._fragments)
        found = Diarization(talkers=self._talkers(speakers))
        if not self._is_close:
            least = 0 if self._count else parameters.DOUBTFUL
            found = replace(found, is_count_doubtful=self._closest_decision < least)
            speakers, found = self._without_babble(speakers, found)
        if self._given or not found.has_babble:  # In babble, seats cannot be told either.
            movement = movement_of(speakers, self._step, is_conversation=found.is_conversation)
            found = replace(found, movement=movement)
        if not self._given:
            return found
        talkers = self._given_talkers(self._given)
        return replace(checked(self._given, found), talkers=talkers, movement=found.movement)

    def _note_fragments(self, section: Segmentation) -> None:
        """Note the speakers who said too little to count. They may prove to be a talker later."""
        counted = {key for speaker in self._speakers for key in speaker.keys}
        fragments = {n: one for n, one in enumerate(section.speakers) if not one.keys <= counted}
        if not fragments:
            return
        rows = _activity(section.weights, section.features)
        self._fragments += fragments.values()
        self._spoken += [(max(one.keys), section.first, rows[n]) for n, one in fragments.items()]

    def _note_activity(self, section: Segmentation) -> None:
        """Share the section's onsets among the talkers, and note when each of them speaks."""
        features, covariances = section.features, self._covariances
        self._speakers.sort(key=lambda speaker: max(speaker.keys), reverse=True)
        here = [speaker for speaker in self._speakers if max(speaker.keys)[0] == section.first]
        members = [[new.keys <= speaker.keys for new in section.speakers] for speaker in here]
        membership = np.reshape(members, (len(here), len(section.speakers))).astype(np.float32)
        weights = membership @ section.weights
        # A talker with no cluster in this section may still put in a word.
        absent = list(filter(None, map(self._latest_key, self._speakers[len(here) :])))
        earlier = [covariances[key] for key in absent]
        shares = share_onsets(features, weights, parameters.SPEAKER_ITERATIONS, earlier)

        keys, new = [max(speaker.keys) for speaker in here], covariances_of(features, weights)
        covariances |= {key: new[:, :, n : n + 1] for n, key in enumerate(keys)}
        latest = filter(None, map(self._latest_key, self._certain))
        self._covariances = {key: covariances[key] for key in latest}
        rows = zip([*keys, *absent], _activity(shares, features), strict=True)
        self._spoken += [(key, section.first, row) for key, row in rows]

    def _latest_key(self, speaker: SpeakerCluster) -> _Key | None:
        """Return the key of a speaker's latest covariance."""
        return max(speaker.keys & self._covariances.keys(), default=None)

    def _talkers(self, speakers: list[SpeakerCluster]) -> tuple[Talker, ...]:
        """Return a talker for each speaker, or for each close microphone at which anybody spoke."""
        if not (self._is_close and speakers):
            return tuple(self._talker([speaker]) for speaker in speakers)
        owned = np.array(microphones_of(np.array([speaker.levels for speaker in speakers])))
        talkers = (
            replace(self._talker(list(compress(speakers, owned == n)), n), microphone=channel)
            for n, channel in enumerate(self._microphones)
        )
        return tuple(talker for talker in talkers if talker.voices or len(talker.speaks))

    def _talker(self, speakers: list[SpeakerCluster], microphone: int = 0) -> Talker:
        """Return the turns of some speakers, or if there are none, a microphone's backchannels."""
        flags = np.zeros((2, int(self._recording.seconds / self._step) + 1), bool)
        for key, first, row in self._spoken:
            if any(key in speaker.keys for speaker in speakers):
                flags[:, first : first + row.shape[1]] |= row
        for first, rows in () if speakers else self._backchannels:
            flags[:, first : first + rows.shape[1]] |= rows[microphone]
        speaks, may_speak = (np.maximum(spans_of(f, self._step) - self._step / 2, 0) for f in flags)
        voices = sum(1 + speaker.is_several for speaker in speakers)
        return Talker(speaks=speaks, may_speak=may_speak, voices=voices)

    def _without_babble(
        self, speakers: list[SpeakerCluster], found: Diarization
    ) -> tuple[list[SpeakerCluster], Diarization]:
        """Note whether babble hides the turns. Unless a count was given, babble is no talker."""
        if not (found.is_conversation and (is_babble := babble_among(speakers, found)).any()):
            return speakers, found
        real = list(compress(speakers, ~is_babble))
        share = found.speaking(found.times)[is_babble].any(axis=0).mean()
        is_still = max(speaker.whole.steadiness for speaker in real) > parameters.STILL_IN_BABBLE
        fills_count = bool(self._count) and len(real) == 1  # That talker may be several at once.
        has_babble = bool(share > parameters.MUCH_BABBLE and (is_still or fills_count))
        found = replace(found, has_babble=has_babble)
        if self._count:
            return speakers, found
        talkers = tuple(compress(found.talkers, ~is_babble))
        return real, replace(found, talkers=talkers, is_count_doubtful=True)

    def _given_talkers(self, given: Diarization) -> tuple[Talker, ...]:
        """Return the user's talkers on the shared timeline, each with any close microphone."""
        talkers = list(given.talkers)
        microphones = self._microphones[:1] * len(talkers)
        if self._is_close:
            owned = microphones_of(self._given_levels / (self._given_frames + 1))
            microphones = [self._microphones[n] for n in owned]
            talkers = [replace(t, microphone=m) for t, m in zip(talkers, microphones, strict=True)]
        # The user heard each talker with the delay of their microphone.
        delays = map(self._recording.delay_of, microphones)
        return tuple(talker.later(-delay) for talker, delay in zip(talkers, delays, strict=True))


def babble_among(speakers: list[SpeakerCluster], found: Diarization) -> Array:
    """Say which speakers are babble: they have no steady place, and mostly sound beside others."""
    spoken = found.speaking(found.times).sum(axis=1)
    alone = found.alone(found.times).sum(axis=1) / np.maximum(spoken, 1)
    scores = alone + [speaker.whole.steadiness for speaker in speakers]
    return (scores < parameters.BABBLE) & (scores < scores.max())


def _activity(shares: Array, features: SpatialFeatures) -> Array:
    return talker_activity(shares.mean(axis=0), np.einsum("fkt,ft->kt", shares, features.powers))
