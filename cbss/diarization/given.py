"""Check the turns that a user gave against the diarization of the sound."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from cbss.diarization import parameters
from cbss.diarization.close_microphones import microphones_of
from cbss.diarization.segmentation import Segmentation
from cbss.diarization.turns import Diarization, Dispute, Talker
from cbss.errors import InputError
from cbss.recording.findings import moments
from cbss.recording.recording import Recording
from cbss.signal.spans import STEP, covered, runs


def within(given: Diarization, seconds: float) -> Diarization:
    """Cut the turns at the recording's end, with a warning if that removes much."""
    given = _in_seconds(given, seconds)
    talkers, last = [], max(talker.speaks.max() for talker in given.talkers)
    for talker in given.talkers:
        if len(spans := np.minimum(talker.speaks[talker.speaks[:, 0] < seconds], seconds)):
            talkers.append(replace(talker, speaks=spans, may_speak=spans))
    ends = f"ends at {moments([seconds])}"
    if not talkers:
        raise InputError(f"{ends}, before the first of the given turns; are they this recording's?")
    doubt = f"the recording {ends}, but the turns go on to {moments([last])}; are they its own?"
    is_off = last > seconds + parameters.PLAIN_DISAGREEMENT or len(talkers) < len(given.talkers)
    doubts = (*given.doubts, doubt) if is_off else given.doubts
    return replace(given, talkers=tuple(talkers), doubts=doubts)


def _in_seconds(given: Diarization, seconds: float) -> Diarization:
    """Convert times that can only be milliseconds, and refuse those of any other unit."""
    starts, stops = Talker.of_all(given.talkers).speaks.T
    if np.median(starts) < seconds or np.median(stops - starts) < parameters.IMPLAUSIBLE_TURN:
        return given
    if np.median(starts) / 1000 >= seconds:
        raise InputError(
            f"ends at {moments([seconds])}, before most of the given turns; "
            "give their times in seconds or milliseconds"
        )
    talkers = (
        replace(talker, speaks=talker.speaks / 1000, may_speak=talker.may_speak / 1000)
        for talker in given.talkers
    )
    doubt = "the given turns lie far beyond the recording's end, so they were read as milliseconds"
    return replace(given, talkers=tuple(talkers), doubts=(*given.doubts, doubt))


def checked(
    given: Diarization, found: Diarization, sections: Iterable[Segmentation], recording: Recording
) -> Diarization:
    """Return the user's turns on the shared timeline, with what the sound adds to them."""
    talkers, microphones = list(given.talkers), recording.roles.microphones
    if recording.is_close:
        levels, counts = np.zeros((len(talkers), len(microphones))), np.ones((len(talkers), 1))
        for section in sections:
            alone = given.alone(section.times) * section.onsets.is_onset.sum(axis=0)
            levels += alone @ section.levels.T
            counts += alone.sum(axis=1, keepdims=True)
        owned = zip(talkers, microphones_of(levels / counts), strict=True)
        talkers = [replace(talker, microphone=microphones[n]) for talker, n in owned]
    # The user heard each talker with the delay of their microphone.
    delays = (recording.delay_of(talker.microphone or microphones[0]) for talker in talkers)
    return replace(
        _disputed(given, found),
        talkers=tuple(talker.later(-delay) for talker, delay in zip(talkers, delays, strict=True)),
        stray_sounds=_unlabelled_sounds(given, found),
        may_have_dropped_voice=found.may_have_dropped_voice,
    )


def _disputed(given: Diarization, found: Diarization) -> Diarization:
    """Return the given turns, with warnings about speech that has no label or a wrong one."""
    if not found.takes_turns:
        return given
    times = found.times
    heard = found.alone(times)
    labelled = np.array([talker.is_near(times) for talker in given.talkers])
    shared = heard.astype(np.float32) @ given.alone(times).T
    # Either side may have split one person in two.
    is_same = (shared == shared.max(axis=0)) | (shared == shared.max(axis=1, keepdims=True))
    is_other = (heard & ~(is_same @ labelled)).any(axis=0)
    doubts, disputed = [*given.doubts], []
    for flags, words in (
        (is_other & ~labelled.any(axis=0), "has no turn in the labels, so it may be in no track"),
        (is_other & labelled.any(axis=0), "sounds like another talker than the labels name"),
    ):
        plain = ((a, b) for a, b in runs(flags) if (b - a) * STEP > parameters.PLAIN_DISAGREEMENT)
        if own := [Dispute(times[a], times[b - 1], words) for a, b in plain]:
            doubts.append(f"the talk at {moments([dispute.start for dispute in own])} {words}")
            disputed += own
    return replace(given, doubts=tuple(doubts), disputed=tuple(disputed))


def _unlabelled_sounds(given: Diarization, found: Diarization) -> tuple[Talker, ...]:
    """Return the stray sounds that the user did not label as somebody's turns."""
    times = found.times
    is_labelled, is_talk = (turns.speaking(times).any(axis=0) for turns in (given, found))
    alone = (covered(sound.speaks, times) & ~is_talk for sound in found.stray_sounds)
    pairs = zip(found.stray_sounds, alone, strict=True)
    return tuple(sound for sound, own in pairs if 2 * (own & is_labelled).sum() <= own.sum())
