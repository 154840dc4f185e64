"""Plan to apply a saved separator."""

from dataclasses import replace
from functools import partial

import numpy as np

from cbss.diarization.turns import Diarization, Talker
from cbss.methods.activity import Activity
from cbss.pipeline.comparison import spatial_fit, trust_in
from cbss.recording.excerpts import Excerpts
from cbss.recording.recording import Recording
from cbss.separation.plan import Explain, Plan, TurnUse
from cbss.separation.separator import SavedSeparator, Separator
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


def saved_plan(
    recording: Recording,
    diarization: Diarization,
    saved: SavedSeparator,
    threads: Threads,
    explain: Explain,
) -> Plan:
    """Return the plan. Only the use of the turns is left to decide."""
    explain("The separator is a saved one.")
    separator, excerpts = saved.separator, recording.excerpts
    has_sound = excerpts.seconds >= 1 and bool(excerpts.signal[recording.roles.microphones].any())
    if low_band := separator.find(LowBand):
        excerpts = excerpts.downsampled(low_band.factor)
    separator = _at_level_of(excerpts, separator, threads)
    plan = Plan(
        turns=TurnUse.LABEL if has_sound and diarization.is_given else TurnUse.IGNORE,
        excerpts=excerpts,
        saved=separator,
        has_sound=has_sound,
        guards_speech=has_sound and separator.is_guided,
        has_residual=saved.has_residual,
    )
    if not plan.guards_speech:
        return plan
    if not diarization.talkers:
        explain("No turns guide it, because no talker was found.")
        return plan
    classes = {n: o.talker for n, o in enumerate(separator.outputs) if o.talker is not None}
    unguided = separator.tracks_of(excerpts, threads)[list(classes)]
    levels = frame_power(unguided, STEP * excerpts.rate)
    loudest = shares_while_alone(diarization.alone(excerpts.times), levels).argmax(axis=1)
    own = tuple(np.take(list(classes.values()), loudest).tolist())
    talkers = mwf.model.talkers if (mwf := separator.find(Mwf)) else 0
    # A class with no track was a stray sound. Which one is not known, so any of them may be it.
    count = talkers - len(classes) if diarization.stray_sounds else 0
    strays = (Talker.of_all(diarization.stray_sounds),) * count
    guided = replace(plan, turns=TurnUse.GUIDE, classes=own, stray_sounds=strays)
    if not diarization.is_clear:
        turns = guided.turns_by_class(diarization, talkers)
        activity = Activity(turns.activity(excerpts.times), STEP)
        muted = separator.tracks_of(excerpts, threads, activity)[list(classes)]
        microphones = excerpts.signal[recording.roles.microphones]
        fit = partial(spatial_fit, microphones, rate=excerpts.rate, wanted=len(classes))
        if fit(unguided) > fit(muted) + trust_in(diarization):
            explain("No turns guide it, because its tracks fit the sound better without them.")
            return plan
    explain("The turns guide it. Each talker guides the class in which they are loudest.")
    return guided


def _at_level_of(excerpts: Excerpts, separator: Separator, threads: Threads) -> Separator:
    """Scale the noise floor, the room tone and all else that has a level to this recording's."""
    if not (mwf := separator.find(Mwf)):
        return separator
    levelling, demixing = separator.find(Levelling), separator.find(Demixing)
    signal = np.divide(excerpts.signal, levelling.gains) if levelling else excerpts.signal
    if demixing and mwf.homes and signal.any():
        signal = Separator(rows_at(mwf.homes), (demixing,)).tracks(signal, threads)
    peak = excerpts.peak * mwf.level_of(signal)
    is_same = not peak or abs(20 * np.log10(peak / mwf.peak)) < _SAME_LEVEL_DB
    return separator if is_same else separator.at_peak(peak)
