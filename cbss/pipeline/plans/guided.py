"""Plan guided source separation (GSS), in which the turns say when each talker is silent."""

import re
from dataclasses import replace

import numpy as np

from cbss.diarization.turns import Diarization
from cbss.pipeline.training_sets import with_every_source
from cbss.separation.learning.training import TrainingSet
from cbss.separation.plan import Explain, Plan, ScenePlan, SpatialFilter, TurnUse
from cbss.separation.stages.low_band import LOW_BAND_RATE
from cbss.settings.values import DETECT
from cbss.signal.decimation import factor_for
from cbss.signal.levels import frame_power
from cbss.signal.spans import STEP

# Rows beyond the talkers' cancel noise and reverberation. More cost time, and gain nothing.
_SPARE_ROWS, _FEWEST_ROWS = 2, 6


def guided_plan(
    training: TrainingSet, diarization: Diarization, count: int | None, explain: Explain
) -> Plan:
    """Return the plan. `count` is the number of tracks that the user asked for."""
    settings, is_close = training.settings, training.recording.is_close
    is_linear = settings.refine is False
    factor = 1 if is_linear else factor_for(training.rate, LOW_BAND_RATE)
    training = with_every_source(training, diarization, training.rate // factor).downsampled(factor)
    if factor > 1:
        explain(f"Speech is separated at {training.rate} Hz, and the band above follows that.")

    rows = settings.rows(len(training.microphones))
    if is_close:
        classes, microphones = _classes_by_microphone(diarization)
        tracks = len(microphones)
    else:
        classes, microphones = _classes_by_loudness(diarization, training)
        rows = min(rows, max(len(microphones) + _SPARE_ROWS, _FEWEST_ROWS))
        is_counted = diarization.is_given or settings.sources == DETECT
        tracks = count or (len(microphones) if is_counted else len(training.microphones))
    if len(microphones) > rows:
        explain("There is no demixing, because it would have fewer rows than there are talkers.")
        rows = 0
    elif len(microphones) == 1 and not (is_close or is_linear or diarization.stray_sounds):
        explain("There is no demixing, because a lone talker leaves it nobody to cancel.")
        rows = 0
    scene = ScenePlan(
        training=replace(training, turns=diarization.grouped(classes, len(microphones))),
        talkers=len(microphones),
        rows=rows,
        spatial_filter=SpatialFilter.NONE if is_linear and rows else SpatialFilter.WIENER,
        microphones=(*microphones, *[training.reference] * len(diarization.stray_sounds)),
        tracks=tracks,
    )
    return replace(
        Plan.of([scene], TurnUse.GUIDE),
        classes=tuple(classes),
        stray_sounds=diarization.stray_sounds,
        downsampling=factor,
    )


def _classes_by_microphone(diarization: Diarization) -> tuple[list[int], list[int]]:
    """Return each talker's class and each class's microphone, with a class per close microphone."""
    owned = [talker.microphone or 0 for talker in diarization.talkers]
    microphones = sorted(set(owned))
    return [microphones.index(microphone) for microphone in owned], microphones


def _classes_by_loudness(
    diarization: Diarization, training: TrainingSet
) -> tuple[list[int], list[int]]:
    """Return each talker's class and each class's microphone, with the loudest talker first.

    Talkers who are named as in `labels.txt` keep the order of their names.
    """
    speaking = diarization.speaking(training.excerpts.times)
    levels = frame_power(training.signal, STEP * training.rate)
    powers = (speaking / np.maximum(speaking.sum(axis=0), 1)) @ levels.T
    microphones = [training.reference] * len(powers)
    if training.wants_own_microphones:
        microphones = training.nearest(powers)
    order = np.argsort(-powers[:, training.reference], kind="stable")
    numbered = [re.fullmatch(r"source_([0-9]{1,9})", t.name or "") for t in diarization.talkers]
    if all(numbered):
        order = np.argsort([int(match[1]) for match in numbered if match])
    return np.argsort(order).tolist(), [microphones[n] for n in order]
