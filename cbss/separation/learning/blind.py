"""Learn the stages of a separation that no turns guide."""

from dataclasses import replace

import numpy as np

from cbss.methods.contrast import contrast
from cbss.methods.counting import count_sources
from cbss.separation.learning.demixing import DemixingFit, learn_demixing
from cbss.separation.learning.learned import Learned
from cbss.separation.learning.mwf import blind_mwf, with_mwf
from cbss.separation.learning.training import TrainingSet
from cbss.separation.plan import Plan, SpatialFilter
from cbss.separation.separator import Separator
from cbss.separation.stages.base import Output
from cbss.signal import power
from cbss.signal.geometry import SPEECH_HERTZ
from cbss.signal.matrices import apply_matrices

# Two tracks are two voices if their `own_pitch` is above this. One walker in two reaches 0.68.
_TWO_VOICES = 0.75
# Both in contrast. It favours too few tracks, so the count by pitch gets a head start. Each track
# has a cost, since splitting a talker who moves may raise the contrast by 0.015.
_HEAD_START, _TRACK_COST = 0.15, 0.03


def learn_blindly(plan: Plan, training: TrainingSet) -> Learned:
    """Return a demixing, a Wiener filter or both."""
    if not plan.rows:
        return Learned(blind_mwf(training, plan.sources or 1), training.excerpts)
    fit = _demixing(training, _rows_for(plan.sources, plan))
    count, filled = max(fit.counted.count, 1), fit.counted.filled
    # Turns would have confirmed a lone talker.
    is_doubtful = plan.sources is None and (fit.is_doubtful or count == 1)
    if plan.is_several and count == 1:  # Then the outputs are alike because little was separated.
        count, is_doubtful = max(filled, 2), plan.sources is None
    if plan.follows and fit.drifts and (training.settings.count or count) > 1:
        following = _following(training, count, fit.counted.count)
        return Learned(following, training.excerpts, is_doubtful=is_doubtful)
    if plan.sources is None and count == 1 < filled:  # Somebody moves, and may be alone.
        if plan.follows and (pair := _pair(training)):
            return Learned(pair, training.excerpts, is_doubtful=True)
        whole = Separator((Output(training.reference, is_raw=True),))
        return Learned(whole, training.excerpts, fit, is_doubtful=True)
    if plan.sources is None and (crowded := _with_one_more(training, fit)):
        return Learned(crowded, training.excerpts)
    return replace(_fixed(plan, training, fit, plan.sources or count), is_doubtful=is_doubtful)


def _rows_for(count: int | None, plan: Plan) -> int:
    """Spare rows would follow chance and split a talker. A lone source needs them all."""
    return count if count and count > 1 else plan.rows


def _fixed(plan: Plan, training: TrainingSet, fit: DemixingFit, count: int) -> Learned:
    """Return a demixing of sources that keep their places, and any Wiener filter after it."""
    while fit.stage.rows != _rows_for(count, plan):
        fit = _demixing(training, count)
        count = plan.sources or max(fit.counted.count, 2)  # A spare row may have split a talker.
    rows, kind = sorted(fit.counted.ranking[:count]), plan.spatial_filter
    separator, found = fit.separator(rows), fit.counted
    # With no spare microphone, only loud noise from all sides is worth a filter's artefacts.
    is_noisy = found.noisiness > 0 if count < plan.rows else found.noisiness == 1
    is_wanted = count == 1 or (is_noisy and not set(rows) & set(found.no_voices))
    if kind is SpatialFilter.WIENER or (kind is SpatialFilter.WIENER_IN_NOISE and is_wanted):
        separator = with_mwf(training, fit, rows, separator.heard_at)
    pairs = zip(separator.outputs, rows, strict=True)
    outputs = tuple(replace(o, is_voice=row not in found.no_voices) for o, row in pairs)
    return Learned(replace(separator, outputs=outputs), training.excerpts, fit)


def _following(training: TrainingSet, most: int, counted: int) -> Separator:
    """Return a filter that follows up to `most` talkers. `counted` is their number by pitch."""
    counts = [n] if (n := training.settings.count) else range(2, most + 1)
    first, *others = (blind_mwf(training, count, adapts=True) for count in counts)

    def merit(separator: Separator) -> float:
        tracks = separator.tracks(training.signal, training.threads)
        lead = _HEAD_START * (len(tracks) == counted) - _TRACK_COST * len(tracks)
        return contrast(tracks, training.rate) + lead

    return max(first, *others, key=merit) if others else first


def _pair(training: TrainingSet) -> Separator | None:
    """Return a filter that follows two talkers, unless its tracks share one voice."""
    separator = blind_mwf(training, 2, adapts=True)
    found = count_sources(separator.tracks(training.signal, training.threads), training.rate)
    return separator if found.count == 2 and found.own_pitch > _TWO_VOICES else None


def _with_one_more(training: TrainingSet, fit: DemixingFit) -> Separator | None:
    """Return a filter for a talker more than there are microphones, if there is such a talker."""
    count = len(training.microphones) + 1
    if fit.counted.filled < count - 1 or not fit.is_blurred or training.settings.refine is False:
        return None
    separator = blind_mwf(training, count)
    tracks = separator.tracks(training.signal, training.threads)
    is_found = count_sources(tracks, training.rate).count == count
    return separator if is_found and contrast(tracks, training.rate) > fit.contrast else None


def _demixing(training: TrainingSet, rows: int) -> DemixingFit:
    """Return a demixing whose rows are heard at their references."""
    fit = learn_demixing(training, rows)
    if isinstance(training.settings.ref_mic, int):
        return fit
    stage, bins = fit.stage, fit.stage.stft.band(training.rate, *SPEECH_HERTZ)
    spectra = stage.stft.analyse(training.signal, bins)
    powers = power(apply_matrices(stage.demixing[bins], spectra)).sum(axis=1) * stage.trust[bins]
    heard = np.einsum("nf,fmn->nm", powers, power(stage.mixing[bins]))
    return fit.heard_at(training.references(heard), training)
