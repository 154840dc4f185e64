"""The global step of diarization: link the sections' speakers, and collect their turns."""

from dataclasses import replace
from itertools import compress

import numpy as np

from cbss.diarization import parameters
from cbss.diarization.activity import spans_of, talker_activity
from cbss.diarization.close_microphones import microphones_of
from cbss.diarization.given import checked, unlabelled_sounds, within
from cbss.diarization.movement import movement_of
from cbss.diarization.overlap import overlap_class
from cbss.diarization.segmentation import Segmentation, segment, segment_excerpts
from cbss.diarization.spatial_clusters import covariances_of, share_onsets
from cbss.diarization.speakers import AgglomerativeClustering, SpeakerCluster
from cbss.diarization.stray_sounds import SpeechTraits, speech_traits, with_steady_part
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
    diarizer = Diarizer(recording, count, given)
    for segmentation in segment(recording, count, threads):
        diarizer.add(segmentation)
        del segmentation  # Or it would stay in memory beside the next two.
    return diarizer.result()


def talker_levels(recording: Recording) -> Array:
    """Diarize only the excerpts, and return each talker's level in dB, (talker, microphone)."""
    diarizer = Diarizer(recording, None, None)
    if segmentation := segment_excerpts(recording):
        diarizer.add(segmentation)
    return diarizer.result().levels


def _keys_of(speakers: list[SpeakerCluster]) -> set[_Key]:
    return {key for speaker in speakers for key in speaker.keys}


class Diarizer:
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
        self._traits: dict[_Key, SpeechTraits] = {}
        self._snrs_db: list[float] = []
        self._noise_levels: list[tuple[int, Array]] = []
        self._backchannels: list[tuple[int, Array]] = []
        self._given_levels = np.zeros((len(given.talkers) if given else 0, len(self._microphones)))
        self._given_frames = np.zeros((len(self._given_levels), 1))

    def add(self, section: Segmentation) -> None:
        """Join a section's speakers with the earlier ones, and note who speaks in it."""
        features, self._step = section.features, section.step
        self._snrs_db.append(features.snr_db)
        self._noise_levels.append((section.first, features.noise_levels))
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

    def traits(self) -> dict[SpeakerCluster, SpeechTraits]:
        """Return the sources so far, talkers or not, and how like speech each is."""
        return {source: self._traits_of(source) for source in self._sources()}

    def result(self) -> Diarization:
        """Return the diarization of all sections."""
        sources = self._clustering.with_fragments(self._sources(), self._fragments)
        traits = {source: self._traits_of(source) for source in sources}
        odds = {source: traits[source].stray_odds for source in sources}
        strays = [source for source in sources if traits[source].is_stray]
        speakers = [source for source in sources if source not in strays]
        closest = min([self._closest_decision, *(-odds[speaker] for speaker in speakers)])
        if self._count:  # Then only a decision against the sound is a doubt.
            is_doubtful = closest < 0
        else:
            is_doubtful = closest < parameters.DOUBTFUL or self._has_unassigned_words(sources)
        found = Diarization(
            talkers=self._talkers(speakers),
            stray_sounds=tuple(map(self._stray_sound, strays)),
            levels=np.reshape([one.levels for one in speakers], (-1, len(self._microphones))),
            is_count_doubtful=is_doubtful and not self._is_close,
            may_have_dropped_voice=any(odds[stray] < parameters.DOUBTFUL for stray in strays),
        )
        movement = movement_of(speakers, self._step, takes_turns=found.is_clear)
        if not self._given:
            return replace(found, movement=movement)
        return replace(
            checked(self._given, found),
            talkers=self._given_talkers(self._given),
            stray_sounds=unlabelled_sounds(self._given, found),
            may_have_dropped_voice=found.may_have_dropped_voice,
            movement=movement,
        )

    def _sources(self) -> list[SpeakerCluster]:
        """Return the speakers, without any that was only an overlap in all of its sections."""
        return [speaker for speaker in self._speakers if speaker.keys & self._traits.keys()]

    def _has_unassigned_words(self, sources: list[SpeakerCluster]) -> bool:
        """Say whether some words fit no source. They may be a talker's who is hardly ever alone."""
        assigned = _keys_of(sources)
        left = (fragment for fragment in self._fragments if not fragment.keys <= assigned)
        return any(fragment.has_voice and not fragment.traits.is_stray for fragment in left)

    def _traits_of(self, source: SpeakerCluster) -> SpeechTraits:
        """Return the traits that were measured after the source's clusters were joined.

        `source.traits` are from before that, when each cluster took the others for other sources.
        """
        keys = sorted(source.keys & self._traits.keys())
        return sum((self._traits[key] for key in keys), SpeechTraits())

    def _note_fragments(self, section: Segmentation) -> None:
        """Note the speakers who said too little to count. They may prove to be a talker later."""
        counted = _keys_of(self._speakers)
        fragments = {n: one for n, one in enumerate(section.speakers) if not one.keys <= counted}
        if not fragments:
            return
        rows = talker_activity(*section.features.by_frame(section.weights))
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
        if (overlap := overlap_class(features, section.voices, weights)) is not None:
            weights = np.delete(weights, overlap, axis=1)
            del here[overlap]
        # A talker with no cluster in this section may still put in a word.
        absent = {key: s for s in self._speakers if s not in here and (key := self._latest_key(s))}
        earlier = [covariances[key] for key in absent]
        shares = share_onsets(features, weights, earlier)

        keys, new = [max(speaker.keys) for speaker in here], covariances_of(features, weights)
        covariances |= {key: new[:, :, n : n + 1] for n, key in enumerate(keys)}
        latest = filter(None, map(self._latest_key, self._certain))
        self._covariances = {key: covariances[key] for key in latest}
        by_frame = features.by_frame(shares)
        self._traits |= zip(keys, speech_traits(*by_frame, section.voices), strict=False)
        is_stray = [[self._traits_of(s).stray_odds > 0] for s in (*here, *absent.values())]
        activity = talker_activity(*by_frame, np.where(is_stray, parameters.STRAY_RIVALRY, 1))
        rows = zip([*keys, *absent], activity, strict=True)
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
        flags = self._flags(speakers)
        for first, rows in () if speakers else self._backchannels:
            flags[:, first : first + rows.shape[1]] |= rows[microphone]
        voices = sum(1 + speaker.is_several for speaker in speakers)
        return replace(self._turns(flags), voices=voices)

    def _stray_sound(self, source: SpeakerCluster) -> Talker:
        flags = self._flags([source])
        levels = np.full(flags.shape[1], np.nan)
        for first, own in self._noise_levels:
            levels[first : first + len(own)] = np.where(np.isfinite(own), own, np.nan)
        return self._turns(flags | with_steady_part(flags[0], levels))

    def _flags(self, sources: list[SpeakerCluster]) -> Array:
        """Say in which frames any of some sources surely sounds, and in which it may."""
        flags = np.zeros((2, int(self._recording.seconds / self._step) + 1), bool)
        for key, first, row in self._spoken:
            if any(key in source.keys for source in sources):
                flags[:, first : first + row.shape[1]] |= row
        return flags

    def _turns(self, flags: Array) -> Talker:
        spans = (spans_of(own, self._step, float(np.median(self._snrs_db))) for own in flags)
        speaks, may_speak = (np.maximum(own - self._step / 2, 0) for own in spans)
        return Talker(speaks=speaks, may_speak=may_speak)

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
