"""Make a saved separator ready for another recording of the same rig."""

import numpy as np

from cbss.diarization.diarizer import Rig, diarize
from cbss.diarization.turns import Diarization
from cbss.pipeline.applying.keeper import Keeper
from cbss.pipeline.applying.labelling import Track, frame_power, shares_of
from cbss.pipeline.applying.ready import Ready
from cbss.pipeline.applying.scene import Scene, rows_at
from cbss.pipeline.applying.separator import Separator
from cbss.pipeline.contrast import leakage
from cbss.pipeline.tracks import in_own_time, measured_tracks, unknown_tracks
from cbss.recording.excerpts import Excerpts, gather
from cbss.recording.findings import describe
from cbss.recording.recording import Recording
from cbss.recording.stream import AudioStream
from cbss.signal import Signal
from cbss.signal.decimation import lowered
from cbss.signal.threads import Threads

_SECONDS = 60
_MOST_LEAKAGE = 0.03
_LEAST_FOCUS = 0.7  # Of what it was where the refiner was learned.
_MISFIT = (
    "the filter does not fit this recording: were channels swapped, or did somebody move? "
    "Learn a new one"
)


def reuse(
    separator: Separator, recording: AudioStream, given: Diarization | None, threads: int | None
) -> Ready:
    """See whether the separator fits, and find the recording's turns if it is steered by them."""
    prepared, (scene,) = separator.prepare(recording), separator.scenes
    excerpts, warnings = gather(prepared, _SECONDS), describe(prepared.findings)
    if scene.is_close:
        prepared = prepared.with_returns(excerpts.signal, scene.channels)
        excerpts = gather(prepared, _SECONDS) if prepared.returns else excerpts
    turns, tracks, keeper = Diarization(), unknown_tracks(scene), None
    if excerpts.signal.shape[1] >= prepared.rate and excerpts.signal[scene.channels].any():
        if scene.is_guided:
            keeper = Keeper.of(scene, scene.channels, excerpts.signal, prepared.rate)
        with Threads(threads) as pool:
            warnings += [_MISFIT] * _is_misfit(scene, excerpts.signal, prepared.rate, pool)
            if scene.is_guided or given:
                turns, tracks = _turns(scene, prepared, excerpts, given, pool)
    return Ready(
        separator=separator,
        prepared=prepared,
        turns=turns,
        tracks=in_own_time(tracks, separator.heard_at, prepared),
        known_warnings=(*warnings, *turns.doubts),
        keeper=keeper,
    )


def _turns(
    scene: Scene,
    prepared: Recording,
    excerpts: Excerpts,
    given: Diarization | None,
    threads: Threads,
) -> tuple[Diarization, tuple[Track, ...]]:
    signal, refiner = excerpts.signal, scene.refiner
    count = refiner.talkers if refiner else None
    rig = Rig(
        channels=scene.channels, sample=signal, is_close=scene.is_close, count=count, given=given
    )
    turns = diarize(prepared, rig, threads)
    if not (turns.is_conversation or given):
        return Diarization(), unknown_tracks(scene)
    unmuted = scene.hear(signal, threads)
    if refiner and refiner.is_guided:
        heard = [n for n, output in enumerate(scene.outputs) if output.talker is not None]
        shares = shares_of(turns.alone(excerpts.times), frame_power(unmuted[heard], prepared.rate))
        nearest = [scene.outputs[heard[n]].talker for n in shares.argmax(axis=1)]
        turns = turns.regrouped(nearest, refiner.talkers)
    return turns, measured_tracks(scene, turns, excerpts, unmuted, prepared.rate)


def _is_misfit(scene: Scene, signal: Signal, rate: int, threads: Threads) -> bool:
    if scene.bleed:
        return False  # Its harm is bounded, and no figure tells a fit without the sources.
    signal = signal if scene.gains is None else np.divide(signal, scene.gains)
    signal, refiner = signal / np.abs(signal).max(), scene.refiner
    if scene.narrowing > 1:
        signal, rate = lowered(signal, scene.narrowing), rate // scene.narrowing
    if refiner and not scene.rows_at:
        return refiner.focus_on(signal) < _LEAST_FOCUS * refiner.focus
    assert scene.filter is not None
    outputs = rows_at(scene.rows_at or [scene.filter.reference] * scene.filter.sources)
    linear = Scene(filter=scene.filter, outputs=outputs)
    return leakage(linear.hear(signal, threads), rate) > _MOST_LEAKAGE
