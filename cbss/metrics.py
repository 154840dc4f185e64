"""SDR, SIR and SAR as BSS Eval version 3 defines them (Vincent, Gribonval and Févotte, 2006)."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cbss.errors import InputError
from cbss.settings.limits import MOST_SOURCES
from cbss.signal import Array
from cbss.signal.assignment import best_orders
from cbss.wording import counted

_TAPS = 512  # A filter this long on a reference does not count as distortion.
_CEILING_DB = 200.0  # Stands for infinity, which JSON cannot hold.


@dataclass(frozen=True, eq=False)
class Scores:
    """Scores in dB, one per reference.

    `order[n]` is the estimate that matches reference n, counted from 0. The improvements are
    over the mixture, and None without one.
    """

    sdr: NDArray[np.float64]
    sir: NDArray[np.float64]
    sar: NDArray[np.float64]
    order: NDArray[np.intp]
    sdr_improvement: NDArray[np.float64] | None = None
    sir_improvement: NDArray[np.float64] | None = None
    sar_improvement: NDArray[np.float64] | None = None


def evaluate(
    estimates: ArrayLike, references: ArrayLike, *, mixture: ArrayLike | None = None
) -> Scores:
    """Score estimates against references, matched for the best mean SIR.

    Args:
        estimates: (sample, source).
        references: (sample, source).
        mixture: (sample,), or (sample, channel) of which the first channel is taken.

    Raises:
        InputError: The shapes differ, or a signal is silent or not finite.
    """
    truth, guesses = _signals(references, "reference"), _signals(estimates, "estimate")
    count, length = truth.shape
    if len(guesses) != count:
        raise InputError(
            f"got {counted(len(guesses), 'estimate')} for {counted(count, 'reference')}"
        )
    candidates = [guesses] if mixture is None else [guesses, _signals(mixture, "mixture", 1)]
    for signals in candidates:
        if signals.shape[1] != length:
            raise InputError(
                f"the references have {length} samples but another signal has "
                f"{signals.shape[1]}; cut them to one length"
            )
    ratios = _ratios(truth, np.concatenate(candidates))
    order = best_orders(ratios[1, None, :, :count])[0]
    sdr, sir, sar = scores = ratios[:, np.arange(count), order]
    if mixture is None:
        return Scores(sdr, sir, sar, order)
    return Scores(sdr, sir, sar, order, *(scores - ratios[..., count]))


def _signals(samples: ArrayLike, role: str, keep: int | None = None) -> Array:
    try:
        array = np.asarray(samples).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"the {role} must be real numbers; read a file with soundfile") from None
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(f"the {role} must be shaped (sample, source), not {array.shape}")
    signals = np.atleast_2d(array.T)[:keep]
    if len(signals) > MOST_SOURCES:
        raise InputError(f"there are {len(signals)} {role}s; is the shape (sample, source)?")
    peaks = np.abs(signals).max(axis=1, keepdims=True)
    for number, peak in enumerate(peaks[:, 0], 1):
        if not 0 < peak < np.inf:
            raise InputError(f"{role} {number} is silent or not finite, so it has no score")
    return signals / peaks


def _ratios(references: Array, candidates: Array) -> Array:
    """Return (SDR SIR SAR, reference, candidate) in dB."""
    from scipy.fft import irfft, next_fast_len, rfft  # Only scoring needs SciPy at all.

    count, length = references.shape
    size = next_fast_len(length + _TAPS - 1, real=True)
    spectra, targets = rfft(references, size), rfft(candidates, size)
    # The inner products among all delayed references, and of those with the candidates.
    lags = np.subtract.outer(np.arange(_TAPS), np.arange(_TAPS))
    gram = np.block([[irfft(a.conj() * b, size)[lags] for b in spectra] for a in spectra])
    cross = np.concatenate([irfft(a.conj() * targets, size)[:, :_TAPS].T for a in spectra])

    def explained_by(first: int, last: int) -> Array:
        rows = slice(first * _TAPS, last * _TAPS)
        try:
            taps = np.linalg.solve(gram[rows, rows], cross[rows])
        except np.linalg.LinAlgError:
            taps = np.linalg.lstsq(gram[rows, rows], cross[rows])[0]
        filters = zip(np.split(taps.T, last - first, axis=1), spectra[first:last], strict=True)
        parts = (rfft(own, size) * spectrum for own, spectrum in filters)
        return irfft(reduce(np.add, parts), size)

    whole, by_all = irfft(targets, size), explained_by(0, count)
    ratios = np.empty((3, count, len(candidates)))
    ratios[2] = _decibels(by_all, whole - by_all)
    for reference in range(count):
        by_one = explained_by(reference, reference + 1)
        ratios[0, reference] = _decibels(by_one, whole - by_one)
        ratios[1, reference] = _decibels(by_one, by_all - by_one)
    return ratios


def _decibels(wanted: Array, unwanted: Array) -> Array:
    wanted, unwanted = np.vecdot(wanted, wanted), np.vecdot(unwanted, unwanted)
    floor = (wanted + unwanted) * 10 ** (-_CEILING_DB / 10) + 1e-300
    return 10 * np.log10((wanted + floor) / (unwanted + floor))
