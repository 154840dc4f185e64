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
_MOST_LEFT = 0.003  # The same after a Wiener filter. One that fits leaves no more than chance does.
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
        leaks = leakage(linear.tracks(signal, threads), excerpts.rate) > _MOST_LEAKAGE
        return leaks and not _is_mended(separator, excerpts, threads)
    mwf = separator.find(Mwf)
    return bool(mwf and mwf.focus_on(signal) < _LEAST_FOCUS * mwf.focus)


def _is_mended(separator: Separator, excerpts: Excerpts, threads: Threads) -> bool:
    """Say whether a Wiener filter takes up what the demixing leaks between the talkers."""
    talkers = [n for n, output in enumerate(separator.outputs) if output.talker is not None]
    if len(talkers) < 2:
        return False
    return leakage(separator.tracks_of(excerpts, threads)[talkers], excerpts.rate) < _MOST_LEFT
