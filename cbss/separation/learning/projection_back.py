"""From the solver's last demixing matrices to the stage that is applied."""

from dataclasses import replace
from functools import partial

import numpy as np

from cbss.errors import DivergenceError
from cbss.methods.scaling import mixing_from, project_back, trusted_share
from cbss.separation.learning.solver import Band, Run
from cbss.separation.learning.training import TrainingSet
from cbss.separation.learning.tries import best_blend
from cbss.separation.stages.demixing import Demixing
from cbss.signal import Array, Matrices, Signal
from cbss.signal.filtering import effective_response, filter_stream
from cbss.signal.matrices import apply_matrices, covariance, unit_rows
from cbss.signal.stft import TightStft

_LARGEST_HEDGE = 0.5
_CLEAN_BAND = 0.97  # Of a narrowed band. Its last bins are bent by the cut.


@np.errstate(all="ignore")  # Any overflow shows in the levels.
def finish(runs: list[Run], training: TrainingSet, levels: Array) -> tuple[Demixing, Signal]:
    """Project back, apply `hedge` and `guard`, and sort by loudness. Also return the outputs.

    The `runs` saw the microphones divided by `levels`.
    """
    signal, rate, settings = training.signal, training.rate, training.settings
    final = training.stft.stretched(settings.stretch * settings.oversample)
    spread = covariance(final.analyse(signal))
    demixing, *others = (_joined(run, training, levels, final, spread) for run in runs)
    if others:
        tries = [demixing, *others]
        demixing = best_blend(tries, [_outputs(rows, final, training) for rows in tries], rate)
    trust = np.ones(final.bins)
    if settings.guard:
        trust = trusted_share(demixing, spread, np.fft.rfftfreq(final.size, 1 / rate))
    demixing = unit_rows(demixing)
    mixing = mixing_from(demixing, spread)
    del spread
    unsorted = Demixing(
        stft=final, demixing=demixing, mixing=mixing, trust=trust, reference=training.reference
    )

    rows = unsorted.weights([(row, training.reference) for row in range(unsorted.rows)])
    separated = _outputs(rows, final, training)
    loudness = np.vecdot(separated, separated)
    if not (np.isfinite(loudness).all() and np.isfinite(mixing).all()):
        raise DivergenceError("the filter diverged; lower alpha or the step sizes")
    order = np.argsort(-loudness, kind="stable")
    stage = replace(unsorted, demixing=demixing[:, order], mixing=mixing[..., order])
    return stage, separated[order]


def _outputs(rows: Matrices, stft: TightStft, training: TrainingSet) -> Signal:
    signal, transform = training.signal, partial(apply_matrices, rows)
    shape = (len(signal), signal.shape[1])
    return np.hstack(list(filter_stream([signal], shape, stft, transform, training.threads)))


def _joined(
    run: Run, training: TrainingSet, levels: Array, final: TightStft, spread: Matrices
) -> Matrices:
    """Return the rows at the reference microphone, each bin from the last stage that had it."""
    rate, channels, last = training.rate, training.recording.roles, run.bands[-1]
    count = last.estimate.demixing.shape[1]

    def taps(band: Band) -> float:
        return band.estimate.basis.stft.size * rate / band.rate

    def reach(band: Band) -> int:
        return final.bins if band.rate == rate else int(_CLEAN_BAND * final.bins * band.rate / rate)

    def heard(band: Band, bins: slice) -> Matrices:
        estimate, factor = band.estimate, round(final.size / taps(band))
        # Only with the scale and phase of a real microphone is the filter short in time.
        own = channels.microphones.index(channels.reference)
        matrices = (estimate.unwhitened() if band is last else estimate.heard_at(own)) / levels
        rows = np.zeros((len(spread[bins]), count, len(training.signal)), np.complex128)
        for source in range(count):
            response = effective_response(matrices[:, [source]], estimate.basis.stft, factor)
            rows[:, source, channels.microphones] = unit_rows(response[bins])[:, 0]
        return project_back(rows, mixing_from(rows, spread[bins]), channels.reference)

    edges = [*map(reach, run.bands), 0]
    parts = zip(run.bands, edges[1:], edges, strict=False)
    demixing = np.concatenate([heard(band, slice(low, high)) for band, low, high in parts][::-1])
    if training.settings.hedge and run.before_last:
        # Long filters learned from little sound follow chance. Their errors and those of the
        # stage before are unrelated, so a blend beats both: the more taps per sample, the more.
        pairs = count * (count - 1)
        share = training.settings.hedge * pairs * taps(last) / training.signal.shape[1]
        low = slice(reach(last))
        demixing[low] += min(share, _LARGEST_HEDGE) * (heard(run.before_last, low) - demixing[low])
    return demixing
