"""Learn the stages of a separation that no turns guide."""

import numpy as np

from cbss.methods.contrast import contrast
from cbss.separation.learning.demixing import DemixingFit, learn_demixing
from cbss.separation.learning.learned import Learned
from cbss.separation.learning.mwf import blind_mwf, with_mwf
from cbss.separation.learning.training import TrainingSet
from cbss.separation.plan import Plan, SpatialFilter
from cbss.separation.separator import Separator
from cbss.settings.values import OWN
from cbss.signal import power
from cbss.signal.geometry import SPEECH_HERTZ
from cbss.signal.matrices import apply_matrices


def learn_blindly(plan: Plan, training: TrainingSet) -> Learned:
    """Return a demixing, a Wiener filter or both."""
    if not plan.rows:
        return Learned(blind_mwf(training, plan.sources or 1), training.excerpts)

    def rows_for(count: int | None) -> int:
        """Spare rows would follow chance and split a talker. A lone source needs them all."""
        return count if count and count > 1 else plan.rows

    fit = _demixing(training, rows_for(plan.sources))
    if plan.follows and fit.drifts:
        return Learned(_following(training, fit), training.excerpts)
    count = plan.sources or max(fit.counted.count, 1)
    if fit.stage.rows != rows_for(count):
        fit = _demixing(training, count)
    rows, kind = sorted(fit.counted.ranking[:count]), plan.spatial_filter
    separator = fit.separator(rows)
    if kind is SpatialFilter.WIENER or (
        kind is SpatialFilter.WIENER_IN_NOISE and fit.counted.noisiness
    ):
        separator = with_mwf(training, fit, rows, separator.heard_at)
    return Learned(separator, training.excerpts, fit)


def _following(training: TrainingSet, fit: DemixingFit) -> Separator:
    """Return a filter that follows the talkers, with as many as give the highest contrast.

    Somebody who moves may fill several outputs of a demixing, so its count is only an upper limit.
    """
    counts = [n] if (n := training.settings.count) else range(2, max(fit.counted.count, 2) + 1)
    first, *others = (blind_mwf(training, count, adapts=True) for count in counts)

    def contrast_of(separator: Separator) -> float:
        return contrast(separator.tracks(training.signal, training.threads), training.rate)

    return max(first, *others, key=contrast_of) if others else first


def _demixing(training: TrainingSet, rows: int) -> DemixingFit:
    """Return a demixing whose rows are heard at their references."""
    fit = learn_demixing(training, rows)
    if training.settings.ref_mic != OWN:
        return fit
    stage, bins = fit.stage, fit.stage.stft.band(training.rate, *SPEECH_HERTZ)
    spectra = stage.stft.analyse(training.signal, bins)
    powers = power(apply_matrices(stage.demixing[bins], spectra)).sum(axis=1) * stage.trust[bins]
    heard = np.einsum("nf,fmn->nm", powers, power(stage.mixing[bins]))
    return fit.heard_at(training.references(heard), training)
