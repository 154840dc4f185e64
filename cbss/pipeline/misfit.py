"""Does a saved separator still fit a recording?"""

from dataclasses import replace

import numpy as np

from cbss.methods.contrast import leakage
from cbss.recording.excerpts import Excerpts
from cbss.separation.separator import Separator
from cbss.separation.stages.base import rows_at
from cbss.separation.stages.demixing import Demixing
from cbss.separation.stages.levelling import Levelling
from cbss.separation.stages.mwf import Mwf
from cbss.signal.threads import Threads

_MOST_LEAKAGE = 0.03  # Of the demixed power.
_LEAST_FOCUS = 0.7  # Of the log-likelihood that the cACGMM had on its own training set.


def is_misfit(separator: Separator, excerpts: Excerpts, threads: Threads) -> bool:
    """Say whether the microphones or the sources seem to have moved.

    Bleed reduction is never a misfit: its harm is bounded, and no figure tells its fit.
    """
    signal = excerpts.signal
    if levelling := separator.find(Levelling):
        signal = np.divide(signal, levelling.gains)
    signal = signal / np.abs(signal).max()
    if demixing := separator.find(Demixing):
        outputs = rows_at(demixing.homes or [demixing.reference] * demixing.rows)
        linear = Separator(outputs, (replace(demixing, divides_rest=True),))
        return leakage(linear.tracks(signal, threads), excerpts.rate) > _MOST_LEAKAGE
    mwf = separator.find(Mwf)
    return bool(mwf and mwf.focus_on(signal) < _LEAST_FOCUS * mwf.focus)
