"""From the last stage's demixing matrices to the filter that is applied."""

from dataclasses import replace

import numpy as np

from cbss.errors import DivergenceError
from cbss.methods.scaling import mixing_from, project_back, trusted_share
from cbss.pipeline.chain import Band, Run
from cbss.pipeline.filter import Filter
from cbss.recording.channels import Channels
from cbss.settings.values import Settings
from cbss.signal import Array, Matrices, Signal
from cbss.signal.filtering import effective_response
from cbss.signal.matrices import apply_matrices, covariance, unit_rows
from cbss.signal.stft import Stft

_LARGEST_HEDGE = 0.5
_CLEAN_BAND = 0.97  # Of a narrowed band. Its last bins are bent by the cut.


@np.errstate(all="ignore")  # Any overflow shows in the levels.
def finish(
    run: Run,
    signal: Signal,
    rate: int,
    first: Stft,
    channels: Channels,
    levels: Array,
    settings: Settings,
) -> tuple[Filter, Signal]:
    """Project back, hedge, guard and sort by loudness. Also return the sources of `signal`.

    The `run` saw the kept channels of `signal`, divided by `levels`.
    """
    last = run.bands[-1]
    count, reference = last.estimate.demixing.shape[1], channels.reference
    final = first.stretched(settings.stretch * settings.oversample)
    spectrogram = final.analyse(signal)
    spread = covariance(spectrogram)

    def taps(band: Band) -> float:
        return band.estimate.basis.stft.size * rate / band.rate

    def reach(band: Band) -> int:
        return final.bins if band.rate == rate else int(_CLEAN_BAND * final.bins * band.rate / rate)

    def heard(band: Band, bins: slice) -> Matrices:
        stft, factor = band.estimate.basis.stft, round(final.size / taps(band))
        # Only with the scale and phase of a real microphone is the filter short in time.
        is_short = band is last
        matrices = (
            band.estimate.unwhitened()
            if is_short
            else band.estimate.heard_at(channels.kept.index(reference))
        )
        response = effective_response(matrices / levels, stft, factor)[bins]
        demixing = np.zeros((len(response), count, len(signal)), np.complex128)
        demixing[..., channels.kept] = unit_rows(response)
        return project_back(demixing, mixing_from(demixing, spread[bins]), reference)

    edges = [*map(reach, run.bands), 0]
    parts = zip(run.bands, edges[1:], edges, strict=False)
    demixing = np.concatenate([heard(band, slice(low, high)) for band, low, high in parts][::-1])
    if settings.hedge and run.before_last:
        # Long filters learned from little sound follow chance. Their errors and those of the
        # stage before are unrelated, so a blend beats both: the more taps per sample, the more.
        share = min(
            settings.hedge * count * (count - 1) * taps(last) / signal.shape[1], _LARGEST_HEDGE
        )
        low = slice(reach(last))
        demixing[low] += share * (heard(run.before_last, low) - demixing[low])

    trust = np.ones(final.bins)
    if settings.guard:
        frequencies = np.fft.rfftfreq(final.size, 1 / rate)
        trust = trusted_share(apply_matrices(demixing, spectrogram), frequencies)
    demixing = unit_rows(demixing)
    mixing = mixing_from(demixing, spread)
    unsorted = Filter(rate, final, demixing, mixing, trust, reference)

    sources = apply_matrices(unsorted.at_reference(), spectrogram)
    separated = final.synthesise(sources, signal.shape[1])
    loudness = separated.std(axis=1)
    if not (np.isfinite(loudness).all() and np.isfinite(mixing).all()):
        raise DivergenceError("the filter diverged; lower alpha or the step sizes")
    order = np.argsort(-loudness, kind="stable")
    return replace(unsorted, demixing=demixing[:, order], mixing=mixing[..., order]), separated[
        order
    ]
