"""From the last stage's demixing matrices to the filter that is applied."""

from dataclasses import replace
from functools import partial

import numpy as np

from cbss.errors import DivergenceError
from cbss.methods.scaling import mixing_from, project_back, trusted_share
from cbss.pipeline.applying.filter import Filter
from cbss.pipeline.linear.chain import Band, Run
from cbss.pipeline.linear.tries import best_blend
from cbss.pipeline.material import Material
from cbss.signal import Array, Matrices, Signal
from cbss.signal.filtering import effective_response, filter_stream
from cbss.signal.matrices import apply_matrices, covariance, unit_rows
from cbss.signal.stft import Stft

_LARGEST_HEDGE = 0.5
_CLEAN_BAND = 0.97  # Of a narrowed band. Its last bins are bent by the cut.


@np.errstate(all="ignore")  # Any overflow shows in the levels.
def finish(runs: list[Run], material: Material, levels: Array) -> tuple[Filter, Signal]:
    """Project back, hedge, guard and sort by loudness. Also return the material's sources.

    The `runs` saw the kept channels, divided by `levels`.
    """
    signal, rate, settings = material.signal, material.rate, material.settings
    final = material.stft.stretched(settings.stretch * settings.oversample)
    spread = covariance(final.analyse(signal))
    demixing, *others = (_joined(run, material, levels, final, spread) for run in runs)
    if others:
        tries = [demixing, *others]
        demixing = best_blend(tries, [_outputs(rows, final, material) for rows in tries], rate)
    trust = np.ones(final.bins)
    if settings.guard:
        trust = trusted_share(demixing, spread, np.fft.rfftfreq(final.size, 1 / rate))
    demixing = unit_rows(demixing)
    mixing = mixing_from(demixing, spread)
    del spread
    unsorted = Filter(rate, final, demixing, mixing, trust, material.channels.reference)

    separated = _outputs(unsorted.at_reference(), final, material)
    loudness = np.vecdot(separated, separated)
    if not (np.isfinite(loudness).all() and np.isfinite(mixing).all()):
        raise DivergenceError("the filter diverged; lower alpha or the step sizes")
    order = np.argsort(-loudness, kind="stable")
    return replace(unsorted, demixing=demixing[:, order], mixing=mixing[..., order]), separated[
        order
    ]


def _outputs(rows: Matrices, stft: Stft, material: Material) -> Signal:
    signal, transform = material.signal, partial(apply_matrices, rows)
    blocks = filter_stream(
        [signal], (len(signal), signal.shape[1]), stft, transform, material.threads
    )
    return np.concatenate(list(blocks), axis=1)


def _joined(run: Run, material: Material, levels: Array, final: Stft, spread: Matrices) -> Matrices:
    """Return the rows at the reference microphone, each bin from the last stage that had it."""
    rate, channels, last = material.rate, material.channels, run.bands[-1]
    count = last.estimate.demixing.shape[1]

    def taps(band: Band) -> float:
        return band.estimate.basis.stft.size * rate / band.rate

    def reach(band: Band) -> int:
        return final.bins if band.rate == rate else int(_CLEAN_BAND * final.bins * band.rate / rate)

    def heard(band: Band, bins: slice) -> Matrices:
        estimate, factor = band.estimate, round(final.size / taps(band))
        # Only with the scale and phase of a real microphone is the filter short in time.
        own = channels.kept.index(channels.reference)
        matrices = (estimate.unwhitened() if band is last else estimate.heard_at(own)) / levels
        rows = np.zeros((len(spread[bins]), count, len(material.signal)), np.complex128)
        for source in range(count):
            response = effective_response(matrices[:, [source]], estimate.basis.stft, factor)
            rows[:, source, channels.kept] = unit_rows(response[bins])[:, 0]
        return project_back(rows, mixing_from(rows, spread[bins]), channels.reference)

    edges = [*map(reach, run.bands), 0]
    parts = zip(run.bands, edges[1:], edges, strict=False)
    demixing = np.concatenate([heard(band, slice(low, high)) for band, low, high in parts][::-1])
    if material.settings.hedge and run.before_last:
        # Long filters learned from little sound follow chance. Their errors and those of the
        # stage before are unrelated, so a blend beats both: the more taps per sample, the more.
        share = (
            material.settings.hedge * count * (count - 1) * taps(last) / material.signal.shape[1]
        )
        low = slice(reach(last))
        demixing[low] += min(share, _LARGEST_HEDGE) * (heard(run.before_last, low) - demixing[low])
    return demixing
