"""Who is in each output, and how far the others are below them.

That is measured with nobody muted: on what the separation makes of the excerpts if anybody may
speak at any time. A turn that went to the wrong talker then shows, as sound in the wrong track.
"""

from dataclasses import replace

import numpy as np

from cbss.diarization.turns import Diarization, Talker
from cbss.pipeline.applying.labelling import Track, frame_power, outputs_of
from cbss.pipeline.applying.scene import Scene
from cbss.recording.excerpts import Excerpts
from cbss.recording.recording import Recording
from cbss.signal import Array, Signal
from cbss.signal.spans import covered

_ECHO_SECONDS = 0.3  # Around a talker's own turns, the others are not judged.
_FEWEST_STEPS = 10
_SELDOM = 0.04  # Of a talker's own time. Others who say less leave too little to mute.
_CLEAN_DB, _MOST_DB = 48, 60.0  # With the others so far down, muting gains nothing.


def unknown_tracks(scene: Scene) -> tuple[Track, ...]:
    """Return the tracks of a scene that no turns tell of."""
    return tuple(Track(talkers=() if output.is_idle else None) for output in scene.outputs)


def measured_tracks(
    scene: Scene, turns: Diarization, excerpts: Excerpts, unmuted: Signal, rate: int
) -> tuple[Track, ...]:
    """Return the tracks, from the scene's `unmuted` outputs for some excerpts."""
    raw, made, times = (
        frame_power(excerpts.signal, rate),
        frame_power(unmuted, rate),
        excerpts.times,
    )
    voices, tracks = turns.speaking(times).sum(axis=0), []
    for n, talkers in enumerate(_talkers_in(scene, turns, made, times)):
        spans = np.concatenate([np.zeros((0, 2)), *(talker.speaks for talker in talkers or ())])
        is_own = covered(spans, times) & (voices == 1)
        is_other = ~covered(spans, times, _ECHO_SECONDS, _ECHO_SECONDS) & (voices > 0)
        track, before = Track(talkers=talkers), raw[scene.outputs[n].microphone]
        if min(is_own.sum(), is_other.sum()) >= _FEWEST_STEPS:
            # The median, since one wrong turn would decide a mean.
            is_heard = _decibels(before[is_own], np.median(before[is_other])) < _CLEAN_DB
            track = Track(
                talkers=talkers,
                isolation_db=_decibels(made[n, is_own], made[n, is_other]),
                isolation_before_db=_decibels(before[is_own], before[is_other]),
                has_bleed=is_heard and is_other.sum() > _SELDOM * is_own.sum(),
            )
        tracks.append(track)
    return tuple(tracks)


def in_own_time(
    tracks: tuple[Track, ...], microphones: list[int], prepared: Recording
) -> tuple[Track, ...]:
    """Return the tracks with their turns as late as their microphones are."""
    result = []
    for track, microphone in zip(tracks, microphones, strict=True):
        late, talkers = prepared.delay_of(microphone), track.talkers
        result.append(replace(track, talkers=talkers and tuple(t.later(late) for t in talkers)))
    return tuple(result)


def _talkers_in(
    scene: Scene, turns: Diarization, levels: Array, times: Array
) -> list[tuple[Talker, ...] | None]:
    outputs, talkers = scene.outputs, turns.talkers
    if talkers[0].microphone is not None:
        places = [output.microphone for output in outputs]
        chosen = [places.index(talker.microphone or 0) for talker in talkers]
    elif scene.is_guided:
        files = {output.talker: n for n, output in enumerate(outputs)}
        chosen = [files.get(number, -1) for number in range(len(talkers))]
    else:
        chosen = outputs_of(turns.alone(times), levels[: sum(not o.is_raw for o in outputs)])
    result = []
    for n, output in enumerate(outputs):
        own = tuple(talker for talker, file in zip(talkers, chosen, strict=True) if file == n)
        result.append(
            None if ((scene.is_close and output.is_passed) or output.is_raw) and not own else own
        )
    return result


def _decibels(own: Array, others: Array) -> float:
    ratio = (own.mean() + 1e-30) / (others.mean() + 1e-30)
    return round(min(float(10 * np.log10(ratio)), _MOST_DB), 1)
