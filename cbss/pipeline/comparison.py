"""Tell one restless talker from several who all talk at once, by the outputs of a demixing.

One talker's syllables rise and fall in all outputs together.
"""

from dataclasses import replace

from cbss.methods.contrast import unison
from cbss.separation.learning.demixing import BlindTrial, learn_demixing
from cbss.separation.learning.training import TrainingSet
from cbss.signal.decimation import factor_for

IN_UNISON = 0.59  # Two outputs correlate by 0.67 or more for one talker, and up to 0.5 for several.
_ROUGHLY_IN_UNISON = 0.7  # The same after a rough demixing, in which several give up to 0.52.
_ROUGH_STAGES, _ROUGH_RATE = 7, 7000  # A fifth of the default solver's work.


def is_plainly_one_talker(training: TrainingSet) -> bool:
    """Say whether a rough demixing of the low band already shows that there is only one talker."""
    settings = training.settings
    rough = replace(settings, stages=settings.stages[:_ROUGH_STAGES], tries=1)
    low = replace(training, settings=rough).downsampled(factor_for(training.rate, _ROUGH_RATE))
    # With more than two rows, one of two talkers might fill two of them.
    return unison(learn_demixing(low, 2).outputs, low.rate) > _ROUGHLY_IN_UNISON


def holds_several(trial: BlindTrial | None) -> bool:
    """Say whether a trial found several sources. There is no trial if the user counted many."""
    if not trial:
        return True
    pair = trial.fit.outputs[trial.counted.judged[:2]]
    return trial.counted.count > 1 and unison(pair, trial.rate) < IN_UNISON
