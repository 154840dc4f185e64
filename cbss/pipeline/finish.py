"""From the last stage's demixing matrices to the filter that is applied."""

from dataclasses import replace

import numpy as np

from cbss.errors import DivergenceError
from cbss.methods.scaling import mixing_from, project_back, trusted_share
from cbss.pipeline.chain import Run
from cbss.pipeline.filter import Filter
from cbss.recording.channels import Channels
from cbss.settings.values import Settings
from cbss.signal import Array, Matrices, Signal
from cbss.signal.filtering import effective_response
from cbss.signal.matrices import apply_matrices, covariance, unit_rows
from cbss.signal.stft import Stft

_LARGEST_HEDGE = 0.5


@np.errstate(all="ignore")  # Any overflow shows in the levels.
def finish(
    run: Run, signal: Signal, rate: int, channels: Channels, levels: Array, settings: Settings
) -> tuple[Filter, Signal]:
    """Project back, hedge, guard and sort by loudness. Also return the sources of `signal`.

    The `run` saw the kept channels of `signal`, divided by `levels`.
    """
    last, learned_under = run.estimate.unwhitened(), run.estimate.basis.stft
    count = last.shape[1]
    final, reference = learned_under.stretched(settings.oversample), channels.reference
    spectrogram = final.analyse(signal)
    spread = covariance(spectrogram)

    def heard(stft: Stft, matrices: Matrices) -> Matrices:
        demixing = np.zeros((stft.bins, count, len(signal)), np.complex128)
        demixing[..., channels.kept] = matrices / levels
        demixing = unit_rows(effective_response(demixing, stft, final.size // stft.size))
        return project_back(demixing, mixing_from(demixing, spread), reference)

    demixing = heard(learned_under, last)
    if settings.hedge and (before := run.before_last):
        # Long filters learned from little sound follow chance. Their errors and those of the
        # stage before are unrelated, so a blend beats both: the more taps per sample, the more.
        taps = count * (count - 1) * learned_under.size
        share = min(settings.hedge * taps / signal.shape[1], _LARGEST_HEDGE)
        earlier = before.heard_at(channels.kept.index(reference))
        demixing += share * (heard(before.basis.stft, earlier) - demixing)

    trust = np.ones(final.bins)
    if settings.guard:
        frequencies = np.fft.rfftfreq(final.size, 1 / rate)
        trust = trusted_share(apply_matrices(demixing, spectrogram), frequencies)
    demixing = unit_rows(demixing)
    mixing = mixing_from(demixing, spread)
    unsorted = Filter(rate, final, demixing, mixing, trust, reference)

    sources = apply_matrices(unsorted.heard_at(reference), spectrogram)
    separated = final.synthesise(sources, signal.shape[1])
    loudness = separated.std(axis=1)
    if not (np.isfinite(loudness).all() and np.isfinite(mixing).all()):
        raise DivergenceError("the filter diverged; lower alpha or the step sizes")
    order = np.argsort(-loudness, kind="stable")
    return replace(unsorted, demixing=demixing[:, order], mixing=mixing[..., order]), separated
