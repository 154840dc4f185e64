"""Fit a saved separator to another recording: to its level, and to its talkers."""

from dataclasses import replace

import numpy as np

from cbss.diarization.turns import Diarization, Talker
from cbss.recording.excerpts import Excerpts
from cbss.separation.learning.learned import Learned
from cbss.separation.plan import Plan, TurnUse
from cbss.separation.separator import Separator
from cbss.separation.stages.base import rows_at
from cbss.separation.stages.demixing import Demixing
from cbss.separation.stages.levelling import Levelling
from cbss.separation.stages.low_band import LowBand
from cbss.separation.stages.mwf import Mwf
from cbss.separation.talkers import shares_while_alone
from cbss.signal.levels import frame_power
from cbss.signal.spans import STEP
from cbss.signal.threads import Threads

_SAME_LEVEL_DB = 3  # Two sets of excerpts from one recording may differ by this much.


def fit_saved(
    separator: Separator, plan: Plan, excerpts: Excerpts, diarization: Diarization, threads: Threads
) -> Learned:
    """Return it for this recording. Each talker guides the class in which they are loudest."""
    if low_band := separator.find(LowBand):
        excerpts = excerpts.downsampled(low_band.factor)
    if not (mwf := separator.find(Mwf)):
        return Learned(separator, excerpts)
    levelling, demixing = separator.find(Levelling), separator.find(Demixing)
    signal = np.divide(excerpts.signal, levelling.gains) if levelling else excerpts.signal
    if demixing and mwf.homes and signal.any():
        signal = Separator(rows_at(mwf.homes), (demixing,)).tracks(signal, threads)
    peak = excerpts.peak * mwf.level_of(signal)
    if peak and abs(20 * np.log10(peak / mwf.peak)) >= _SAME_LEVEL_DB:
        separator = separator.at_peak(peak)
    if plan.turns is not TurnUse.GUIDE:
        return Learned(separator, excerpts)

    tracks = separator.talker_tracks
    unguided = separator.tracks_of(excerpts, threads)[list(tracks.values())]
    levels = frame_power(unguided, STEP * excerpts.rate)
    loudest = shares_while_alone(diarization.alone(excerpts.times), levels).argmax(axis=1)
    classes = tuple(np.take(list(tracks), loudest).tolist())
    # A class with no track was a stray sound. Which one is not known, so any of them may be it.
    strays = (Talker.of_all(plan.cancelled),) * (separator.stray_classes if plan.cancelled else 0)
    turns = diarization.grouped(classes, mwf.model.talkers - len(strays))
    return Learned(separator, excerpts, None, classes, replace(turns, stray_sounds=strays))
