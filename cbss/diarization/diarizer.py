"""Read a recording through, a section at a time, and find its turns."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np

from cbss.diarization.activity import spans_of, speaking
from cbss.diarization.close_microphones import microphones_of, murmurs
from cbss.diarization.features import SpatialFeatures, whitener_for
from cbss.diarization.given import checked, within
from cbss.diarization.movement import movement_of
from cbss.diarization.parameters import BABBLE, DOUBTFUL, MUCH_BABBLE, STILL_IN_BABBLE
from cbss.diarization.spatial_clusters import find_places, share_out, spreads_of
from cbss.diarization.speakers import AgglomerativeClustering, SpeakerCluster
from cbss.diarization.turns import Diarization, Talker
from cbss.diarization.voices import Voice, VoiceFeatures
from cbss.recording.recording import Recording
from cbss.recording.sections import Section, Sections
from cbss.signal import Array, Matrices, Signal
from cbss.signal.spans import STEP, covered
from cbss.signal.threads import Threads

_PLACES = 12  # In a section, and two for each talker if that is more.
_MOST_DIMENSIONS = 6  # More microphones of an array are reduced to as many components.
_STEPS = 2


@dataclass(frozen=True, eq=False, kw_only=True)
class Rig:
    """The channels that hear the room, a `sample` of the recording, and what the user knows."""

    channels: list[int]
    sample: Signal
    scale: Array | float = 1.0  # What the sample was divided by.
    is_close: bool = False
    count: int | None = None
    given: Diarization | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Heard:
    """One section: its points, and each of its places as a person of its own."""

    first: int  # Its first frame.
    step: float  # Seconds between frames.
    times: Array
    points: SpatialFeatures
    strangers: list[SpeakerCluster]
    weights: Array
    murmurs: Array | None  # At close microphones.


def diarize(prepared: Recording, rig: Rig, threads: Threads) -> Diarization:
    """Return who speaks when. Turns that the user gave are checked against the sound."""
    if rig.given:
        rig = replace(rig, given=within(rig.given, prepared.survey.length / prepared.rate))
    audience = _Diarizer(rig, prepared.survey.length / prepared.rate)
    for heard in listen(prepared, rig, threads):
        audience.add(heard)
        del heard  # Or it would be held beside the next two.
    turns = audience.turns()
    if not (rig.given and prepared.delays):
        return turns
    # The user heard each talker at their microphone's own time.
    own = (rig.channels[0] if t.microphone is None else t.microphone for t in turns.talkers)
    pairs = zip(turns.talkers, own, strict=True)
    return replace(turns, talkers=tuple(t.later(-prepared.delay_of(m)) for t, m in pairs))


def listen(prepared: Recording, rig: Rig, threads: Threads) -> Iterator[Heard]:
    """Yield what each section holds."""
    sample = rig.sample[rig.channels]
    gains = 1 / (sample.std(axis=1, keepdims=True) + np.float32(1e-30))
    look = Sections.first_of(sample * gains, prepared.rate) if len(gains) > 1 else None
    if not look:
        return iter(())
    whitener = whitener_for(look, len(gains) if rig.is_close else min(len(gains), _MOST_DIMENSIONS))
    hear = partial(_hear, whitener=whitener, prepared=prepared, rig=rig)
    gains /= np.broadcast_to(rig.scale, (len(rig.sample), 1))[rig.channels]
    return threads.map(hear, _sections(prepared, rig.channels, gains))


def _sections(prepared: Recording, channels: list[int], gains: Array) -> Iterator[Section]:
    sections = Sections(prepared.rate, len(channels))
    chunks = (chunk[channels] * gains for chunk, _ in prepared.chunks())
    for block in prepared.survey.gaps.restore(chunks, len(channels)):
        yield from sections.add(block)
    yield from sections.flush()


def _hear(section: Section, whitener: Matrices, prepared: Recording, rig: Rig) -> Heard:
    first = round(section.start / section.step)
    times = section.start + section.step * np.arange(section.spectra.shape[1])
    points = SpatialFeatures.of(section, whitener, covered(prepared.spoiled, times))
    murmured = murmurs(points) if rig.is_close else None
    points = replace(points, by_channel=np.empty(0))
    places, weights = find_places(points, max(_PLACES, 2 * (rig.count or 0)), first)
    sounds = VoiceFeatures.of(section)
    strangers = [
        SpeakerCluster(
            keys=frozenset([(first, number)]),
            places=(place,),
            voice=Voice.of(sounds, place.frames - first),
            level_sums=points.levels[:, place.frames - first].sum(axis=1),
        )
        for number, place in enumerate(places)
    ]
    return Heard(
        first=first,
        step=section.step,
        times=times,
        points=replace(points, cues=np.empty(0)),  # They are done with.
        strangers=strangers,
        weights=weights,
        murmurs=murmured,
    )


def _speaking(shares: Array, points: SpatialFeatures) -> Array:
    return speaking(shares.mean(axis=0), np.einsum("fkt,ft->kt", shares, points.powers))


def _babble(people: list[SpeakerCluster], turns: Diarization) -> Array:
    """Say who is noise or echo: it has no steady place, and sounds mostly beside somebody."""
    spoken = turns.speaking(turns.times).sum(axis=1)
    alone = turns.alone(turns.times).sum(axis=1) / np.maximum(spoken, 1)
    scores = alone + [person.whole.steadiness for person in people]
    return (scores < BABBLE) & (scores < scores.max())


class _Diarizer:
    """Remembers the people of the sections so far, and when they spoke."""

    def __init__(self, rig: Rig, seconds: float) -> None:
        self._rig, self._step, self._seconds = rig, STEP, seconds
        self._joiner = AgglomerativeClustering(rig.count, is_close=rig.is_close)
        self._sure: list[SpeakerCluster] = []  # Joined for good.
        self._people: list[
            SpeakerCluster
        ] = []  # Joined as far as is likely. Later talk may part them.
        self._remarks: list[SpeakerCluster] = []
        self._narrowest = np.inf
        # Both are by a key of the person, which stays theirs whoever they are joined with.
        self._spreads: dict[tuple[int, int], Array] = {}
        self._spoken: list[tuple[tuple[int, int], int, Array]] = []
        self._murmurs: list[tuple[int, Array]] = []  # What may be words at each close microphone.
        self._given_levels = np.zeros(
            (len(rig.given.talkers) if rig.given else 0, len(rig.channels))
        )
        self._given_frames = np.zeros((len(self._given_levels), 1))

    def add(self, heard: Heard) -> None:
        """Join a section's places with the people so far, and note who speaks in it."""
        rig, points, self._step = self._rig, heard.points, heard.step
        if rig.given:
            alone = rig.given.alone(heard.times) * points.is_onset.sum(axis=0)
            self._given_levels += alone @ points.levels.T
            self._given_frames += alone.sum(axis=1, keepdims=True)
        if heard.murmurs is not None:
            self._murmurs.append((heard.first, heard.murmurs))
        self._sure = self._joiner.surely([*self._sure, *heard.strangers])
        self._people, self._narrowest = self._joiner.likely(self._sure)
        self._note_remarks(heard)
        if not self._people:
            return
        self._people.sort(key=lambda person: max(person.keys), reverse=True)
        here = [person for person in self._people if max(person.keys)[0] == heard.first]
        members = [[new.keys <= person.keys for new in heard.strangers] for person in here]
        weights = np.reshape(members, (len(here), len(heard.strangers))).astype("f") @ heard.weights
        # Who has no place in this section may still put in a word.
        keys = [max(person.keys) for person in self._people]
        known = [max(person.keys & self._spreads.keys(), default=None) for person in self._people]
        earlier = [key for key in known[len(here) :] if key]
        keys, absent = [*keys[: len(here)], *earlier], [self._spreads[key] for key in earlier]
        shares = share_out(points, weights, _STEPS, absent)
        spreads = [*np.split(spreads_of(points, weights), range(1, len(here)), axis=2)[: len(here)]]
        self._spreads |= zip(keys, spreads, strict=False)
        latest = (max(one.keys & self._spreads.keys(), default=None) for one in self._sure)
        self._spreads = {key: self._spreads[key] for key in latest if key}
        rows = _speaking(shares, points)
        self._spoken += [(key, heard.first, row) for key, row in zip(keys, rows, strict=True)]

    def _note_remarks(self, heard: Heard) -> None:
        """Note those who said too little to count. They may prove to be a talker later."""
        counted = {key for person in self._people for key in person.keys}
        remarks = {n: one for n, one in enumerate(heard.strangers) if not one.keys <= counted}
        if not remarks:
            return
        rows = _speaking(heard.weights, heard.points)
        self._remarks += remarks.values()
        self._spoken += [(max(one.keys), heard.first, rows[n]) for n, one in remarks.items()]

    def turns(self) -> Diarization:
        """Return the turns of all that was heard."""
        rig, people = self._rig, self._joiner.with_remarks(self._people, self._remarks)
        tracks: list[int] = list(range(len(people)))
        if rig.is_close and people:
            tracks = microphones_of(np.array([person.levels for person in people]))
        talkers = [
            self._talker([p for p, own in zip(people, tracks, strict=True) if own == track], track)
            for track in (range(len(rig.channels)) if rig.is_close and people else tracks)
        ]
        talkers = [talker for talker in talkers if talker.voices or len(talker.speaks)]
        found = Diarization(talkers=tuple(talkers))
        is_doubtful = self._narrowest < (0 if rig.count else DOUBTFUL) and not rig.is_close
        if found.is_conversation and not rig.is_close and (babble := _babble(people, found)).any():
            real = list(compress(people, ~babble))
            is_noisy = found.speaking(found.times)[babble].any(axis=0).mean() > MUCH_BABBLE
            is_still = max(person.whole.steadiness for person in real) > STILL_IN_BABBLE
            fills_count = rig.count and len(real) == 1  # Who may then be several at once.
            if is_noisy and (is_still or fills_count) and not rig.given:
                return Diarization()
            if not rig.count:
                people, is_doubtful = real, True
                found = Diarization(talkers=tuple(compress(talkers, ~babble)))
        movement = movement_of(people, self._step, is_conversation=found.is_conversation)
        if not rig.given:
            is_crowded = (rig.count or len(found.talkers)) > len(rig.channels)
            needs_turns = rig.is_close or is_crowded
            if not needs_turns and found.is_blurred:
                return Diarization(movement=movement)
            return replace(found, movement=movement, is_count_doubtful=is_doubtful)
        talkers = list(rig.given.talkers)
        if rig.is_close and rig.channels:
            tracks = microphones_of(self._given_levels / (self._given_frames + 1))
            owners = zip(talkers, tracks, strict=True)
            talkers = [replace(talker, microphone=rig.channels[n]) for talker, n in owners]
        return replace(checked(rig.given, found), talkers=tuple(talkers), movement=movement)

    def _talker(self, people: list[SpeakerCluster], track: int) -> Talker:
        flags = np.zeros((2, int(self._seconds / self._step) + 1), bool)
        for key, first, row in self._spoken:
            if any(key in person.keys for person in people):
                flags[:, first : first + row.shape[1]] |= row
        for first, rows in () if people else self._murmurs:
            flags[:, first : first + rows.shape[1]] |= rows[track]
        speaks, may_speak = (np.maximum(spans_of(f, self._step) - self._step / 2, 0) for f in flags)
        voices = sum(1 + person.is_several for person in people)
        microphone = self._rig.channels[track] if self._rig.is_close else None
        return Talker(speaks=speaks, may_speak=may_speak, microphone=microphone, voices=voices)
