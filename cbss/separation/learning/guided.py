"""Learn the stages of guided source separation (GSS), with a class for each talker."""

import re
from dataclasses import replace

import numpy as np

from cbss.diarization.turns import Diarization
from cbss.separation.learning.demixing import learn_demixing
from cbss.separation.learning.learned import Learned
from cbss.separation.learning.mwf import with_mwf
from cbss.separation.learning.training import TrainingSet
from cbss.separation.plan import Plan, SpatialFilter
from cbss.separation.separator import Separator
from cbss.separation.stages.base import Output
from cbss.separation.talkers import match_talkers
from cbss.signal.levels import frame_power
from cbss.signal.spans import STEP


def learn_guided(plan: Plan, training: TrainingSet, diarization: Diarization) -> Learned:
    """Return a demixing, a Wiener filter or both, with the plan's number of tracks."""
    classes, microphones = _classes(diarization, training)
    turns = diarization.grouped(classes, len(microphones))
    training, fit, rows = replace(training, turns=turns), None, list[int]()
    separator = Separator(())
    if plan.rows:
        fit = learn_demixing(training, plan.rows)
        levels = frame_power(fit.outputs, STEP * training.rate)
        rows = match_talkers(turns.alone(training.excerpts.times), levels)
        unowned = (channel for channel in training.microphones if channel not in microphones)
        spare = unowned if training.recording.is_close else iter(fit.microphones)
        homes = [microphones[rows.index(n)] if n in rows else next(spare) for n in range(plan.rows)]
        fit = fit.heard_at(homes, training)
        separator = replace(fit, stage=replace(fit.stage, homes=tuple(homes))).separator(rows)
    if plan.spatial_filter is SpatialFilter.WIENER:
        heard_at = [*microphones, *[training.reference] * len(turns.stray_sounds)]
        separator = with_mwf(training, fit, rows, heard_at)
    outputs = (*separator.outputs, *[Output(training.reference)] * plan.tracks)[: plan.tracks]
    separator = replace(separator, outputs=outputs)
    return Learned(separator, training.excerpts, fit, tuple(classes), turns)


def _classes(diarization: Diarization, training: TrainingSet) -> tuple[list[int], list[int]]:
    """Return each talker's class and each class's reference, with the loudest talker first.

    Close microphones keep their order, and so do talkers who are named as in `labels.txt`.
    """
    if training.recording.is_close:
        owned = [talker.microphone or 0 for talker in diarization.talkers]
        microphones, classes = np.unique(owned, return_inverse=True)
        return classes.tolist(), microphones.tolist()
    speaking = diarization.speaking(training.excerpts.times)
    levels = frame_power(training.signal, STEP * training.rate)
    powers = (speaking / np.maximum(speaking.sum(axis=0), 1)) @ levels.T
    order = np.argsort(-powers[:, training.reference], kind="stable")
    numbered = [re.fullmatch(r"source_([0-9]{1,9})", t.name or "") for t in diarization.talkers]
    if all(numbered):
        order = np.argsort([int(match[1]) for match in numbered if match])
    return np.argsort(order).tolist(), training.references(powers[order])
