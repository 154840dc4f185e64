"""The third step of diarization: share all onsets among the sources, and find their turns."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from cbss.diarization import parameters
from cbss.diarization.activity import speech_odds
from cbss.diarization.close_microphones import microphones_in_time, microphones_of
from cbss.diarization.clustering import Clustering
from cbss.diarization.movement import seatings_of
from cbss.diarization.persistence import persistence
from cbss.diarization.segmentation import Segmentation
from cbss.diarization.speakers import SpeakerCluster
from cbss.diarization.stray_sounds import SpeechTraits, speech_traits, with_steady_part
from cbss.diarization.turns import Diarization, Talker
from cbss.recording.recording import Recording
from cbss.signal import Array
from cbss.signal.spans import runs
from cbss.signal.threads import Threads


def reconstruct(
    sections: Iterable[Segmentation], clustering: Clustering, recording: Recording, threads: Threads
) -> Diarization:
    """Return the turns of the talkers, and the spans of the sources that are no voice."""
    sources, microphones = clustering.sources, recording.roles.microphones
    if not sources:
        return Diarization()
    step = next(iter(sections)).step
    length = int(recording.seconds / step) + 1
    shares, powers = np.zeros((2, len(sources), length), np.float32)
    backchannels, is_live = np.zeros((2, len(microphones), length))
    noise = np.full(length, np.nan)
    traits = [SpeechTraits()] * len(sources)
    for section, own in threads.map(lambda s: (s, shared(s, sources)), sections, ahead=2):
        shares[:, section.frames], powers[:, section.frames] = own
        noise[section.frames], is_live[:, section.frames] = section.noise, section.is_live
        backchannels[:, section.frames] = section.backchannels
        traits = [a + b for a, b in zip(traits, speech_traits(*own, section.voices), strict=True)]

    stray_odds, is_voice = np.array([(t.stray_odds, not t.is_stray) for t in traits]).T
    # People at one place share each other's sound here, and so seem never to take turns.
    is_voice = np.logical_or(is_voice, [source.heard.traits.stray_odds < 0 for source in sources])
    odds, turns = speech_odds(shares, powers), partial(_turns, step=step)
    speakers = list(compress(sources, is_voice))
    levels = np.reshape([speaker.levels for speaker in speakers], (-1, len(microphones)))
    talkers = [turns(own) for own in odds[is_voice]]
    if recording.is_close and speakers:  # Then a talker is all that is said at one microphone.
        owned, talkers = microphones_of(levels), []
        heard_at = microphones_in_time(owned, levels, shares[is_voice], is_live)
        # Speech with its own microphone dead would pass for backchannels at the live ones.
        is_away = (heard_at != np.c_[owned]) & (odds[is_voice] > 0)
        backchannels[:, is_away.any(axis=0)] = 0
        for n, microphone in enumerate(microphones):
            theirs = np.where(heard_at == n, odds[is_voice], -np.inf)
            voices = sum(1 + s.is_several for s in compress(speakers, theirs.max(axis=1) > 0))
            own = theirs.max(axis=0)
            if len((talker := turns(own if voices else np.where(backchannels[n], 1, own))).speaks):
                talkers.append(replace(talker, microphone=microphone, voices=voices))

    strays = (np.where(with_steady_part(own > 0, noise), 1, own) for own in odds[~is_voice])
    closest = min([clustering.confidence, *-stray_odds[is_voice]])
    sizes = [len(source.whole.frames) for source in sources]
    found = Diarization(
        talkers=tuple(talkers),
        stray_sounds=tuple(map(turns, strays)),
        steadiness=float(np.average([s.whole.steadiness for s in sources], weights=sizes)),
        confidence=closest,
        may_have_dropped_voice=bool(np.any(stray_odds[~is_voice] < parameters.DOUBTFUL)),
    )
    # A song that is kept, since it may be a voice, would hide the turns of those who plainly are.
    plain = Diarization(talkers=tuple(map(turns, odds[stray_odds < 0])))
    is_clear = found.is_clear or plain.is_clear
    seatings = seatings_of(speakers, step, takes_turns=is_clear)
    return replace(found, seatings=seatings, persistence=1 if is_clear else persistence(sections))


def shared(section: Segmentation, sources: list[SpeakerCluster]) -> tuple[Array, Array]:
    """Return each source's share of the band and its power in one section, (source, frame).

    A source with no cluster here may still put in a word, from wherever else it was heard.
    """
    members = [[one.heard.keys <= own.heard.keys for one in section.speakers] for own in sources]
    membership = np.reshape(members, (len(sources), -1 if section.speakers else 0)).astype("f")
    scatters = [
        sum(one.heard.scatter for one in compress(section.speakers, row))
        if any(row)
        else source.heard.scatter
        for source, row in zip(sources, members, strict=True)
    ]
    onsets, start = section.onsets, (np.concatenate(scatters, axis=2), membership @ section.shares)
    return onsets.by_frame(onsets.share(onsets.observations(), *start, membership.sum(axis=1)))


def _turns(odds: Array, step: float) -> Talker:
    """Return the spans in which a talker likely speaks, and those in which they may."""
    spans = (np.reshape(runs(odds > least), (-1, 2)) for least in (0, -parameters.UNSURE))
    speaks, may_speak = (np.maximum(own - 0.5, 0) * step for own in spans)
    return Talker(speaks=speaks, may_speak=may_speak)
