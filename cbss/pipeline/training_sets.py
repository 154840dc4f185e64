"""Cut the excerpts that a plan learns from, where the recording's first excerpts will not do."""

from dataclasses import replace
from math import ceil

import numpy as np

from cbss.diarization.parameters import ENOUGH_SECONDS
from cbss.diarization.turns import Diarization, Movement
from cbss.pipeline.memory import SHORTEST_SECONDS, learning_seconds
from cbss.recording.selection import PIECE_SECONDS, select_excerpts
from cbss.separation.learning.training import TrainingSet
from cbss.signal import Array
from cbss.signal.spans import STEP, covered

_LEAST_SHARE = 0.15  # Of the excerpts, that a talker should have.
_SCENE_SECONDS = 28  # The most that each of several scenes is learned from.


def with_every_source(
    training: TrainingSet, diarization: Diarization, rate: int, *, is_blind: bool = False
) -> TrainingSet:
    """Cut new excerpts if a source is missing, or if learning at this `rate` has room for more.

    To a blind separation, a few words among a minute of the others count for less than the noise.
    So its excerpts are shorter if somebody says little. It has no class for a stray sound.
    """
    if is_blind:
        diarization = replace(diarization, stray_sounds=())
    recording, excerpts = training.recording, training.excerpts
    seconds = max(learning_seconds(training.settings, rate, recording.survey), excerpts.limit)
    heard = _heard(diarization, diarization.times)
    if is_blind and recording.survey.seconds > seconds:
        least = STEP * diarization.speaking(diarization.times).sum(axis=1).min()
        seconds = min(seconds, max(least / _LEAST_SHARE, SHORTEST_SECONDS))
    wanted = np.minimum(ENOUGH_SECONDS, 0.7 * heard.sum(axis=1))
    has_everybody = np.all(_heard(diarization, excerpts.times).sum(axis=1) >= wanted)
    lengths = {min(limit, recording.survey.seconds) for limit in (seconds, excerpts.limit)}
    if has_everybody and len(lengths) == 1:
        return training
    pieces = (diarization.times // PIECE_SECONDS).astype(int)
    count = ceil(recording.seconds / PIECE_SECONDS)
    talk = np.array([np.bincount(pieces, own, count)[:count] for own in heard])
    return training.with_excerpts(select_excerpts(recording, seconds, talk=talk))


def _heard(diarization: Diarization, times: Array) -> Array:
    """Return the seconds that each frame is worth, (source, frame). Talk over it leaves little."""
    speaking = diarization.speaking(times)
    strays = [covered(sound.speaks, times) for sound in diarization.stray_sounds]
    rivals = speaking.sum(axis=0) - np.vstack([speaking, *np.zeros_like(strays)])
    return STEP * np.vstack([speaking, *strays]) / (1 + rivals) ** 3


def for_each_scene(training: TrainingSet, movement: Movement) -> list[TrainingSet]:
    """Return a training set from the spans of each seating arrangement."""
    seconds = min(training.recording.excerpts.limit, _SCENE_SECONDS)
    return [
        training.with_excerpts(select_excerpts(training.recording, seconds, within=spans))
        for spans in movement.scenes
    ]
