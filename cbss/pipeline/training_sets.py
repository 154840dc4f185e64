"""Cut the excerpts that a plan learns from, where the recording's first excerpts will not do."""

from math import ceil

import numpy as np

from cbss.diarization.parameters import ENOUGH_SECONDS
from cbss.diarization.turns import Diarization, Movement
from cbss.pipeline.memory import learning_seconds
from cbss.recording.selection import PIECE_SECONDS, select_excerpts
from cbss.separation.learning.training import TrainingSet
from cbss.signal.spans import STEP

_SCENE_SECONDS = 28  # The most that each of several scenes is learned from.


def with_every_talker(training: TrainingSet, diarization: Diarization, rate: int) -> TrainingSet:
    """Cut new excerpts if a talker is missing, or if learning at this `rate` has room for more."""
    recording, excerpts = training.recording, training.excerpts
    seconds = max(learning_seconds(training.settings, rate, recording.survey), excerpts.limit)
    alone = diarization.alone(diarization.times)
    wanted = np.minimum(ENOUGH_SECONDS / STEP, 0.7 * alone.sum(axis=1))
    has_everybody = np.all(diarization.alone(excerpts.times).sum(axis=1) >= wanted)
    if has_everybody and min(seconds, recording.survey.seconds) <= excerpts.limit:
        return training
    pieces = (diarization.times // PIECE_SECONDS).astype(int)
    count = ceil(recording.seconds / PIECE_SECONDS)
    talk = STEP * np.array([np.bincount(pieces[own], minlength=count)[:count] for own in alone])
    return training.with_excerpts(select_excerpts(recording, seconds, talk=talk))


def for_each_scene(training: TrainingSet, movement: Movement) -> list[TrainingSet]:
    """Return a training set from the spans of each seating arrangement."""
    seconds = min(training.recording.excerpts.limit, _SCENE_SECONDS)
    return [
        training.with_excerpts(select_excerpts(training.recording, seconds, within=spans))
        for spans in movement.scenes
    ]
