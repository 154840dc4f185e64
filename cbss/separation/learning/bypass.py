"""No track comes out worse than it went in: a close microphone that is clean is bypassed."""

from dataclasses import replace

import numpy as np

from cbss.diarization.turns import Diarization
from cbss.recording.excerpts import Excerpts
from cbss.separation.learning.training import TrainingSet
from cbss.separation.separator import Separator
from cbss.separation.stages.bleed import BleedReduction
from cbss.separation.talkers import isolation_frames
from cbss.signal.levels import frame_power
from cbss.signal.spans import STEP

# A separation that changes less than this share of a track's power does as much harm as good.
# Bleed reduction is milder.
_LITTLE, _LITTLE_BLEED = 10**-2.1, 10**-3.5
_SELDOM = 0.04  # Of a talker's own time. If the others say less, there is too little to mute.
_CLEAN = 10**-4.8  # Of a talker's power. With the others so far down, muting gains nothing.


def with_clean_tracks_bypassed(
    separator: Separator, training: TrainingSet, diarization: Diarization | None
) -> Separator:
    """Mark as raw each output that the separator would hardly change."""
    outputs = list(separator.outputs)
    suspects = [
        n
        for n, output in enumerate(outputs)
        if not output.is_raw
        and not (diarization and hears_others(output.microphone, diarization, training.excerpts))
    ]
    if not suspects:
        return separator
    tracks = separator.tracks(training.signal, training.threads, training.activity)
    least = _LITTLE_BLEED if separator.find(BleedReduction) else _LITTLE
    for n in suspects:
        raw = training.signal[outputs[n].microphone]
        if np.square(raw - tracks[n]).sum() < least * np.square(raw).sum():
            outputs[n] = replace(outputs[n], is_raw=True)
    return replace(separator, outputs=tuple(outputs))


def hears_others(microphone: int, diarization: Diarization, excerpts: Excerpts) -> bool:
    """Say whether the turns prove that a close microphone has bleed that is worth muting."""
    owners = [talker for talker in diarization.talkers if talker.microphone == microphone]
    if not (frames := isolation_frames(owners, diarization, excerpts.times)):
        return False
    own, others = frames
    (levels,) = frame_power(excerpts.signal[[microphone]], STEP * excerpts.rate)
    # The median, since one wrong turn would decide a mean.
    is_audible = np.median(levels[others]) > _CLEAN * levels[own].mean()
    return bool(is_audible and others.sum() > _SELDOM * own.sum())
