"""Weighted prediction error (WPE; Nakatani and others, 2010), for dereverberation.

Late reverberation is the part of a sound that its own past predicts.

A filter is (target, channel, tap, bin). Tap k weighs the frame `delay` + k before.
"""

import numpy as np

from cbss.signal import Array, Spectrogram, power
from cbss.signal.smoothing import moving_average
from cbss.signal.threads import Threads, split

_LOADING = 1e-4
_BINS_PER_PIECE = 8
# A weight is the variance to this power. The paper's −1 suits a talker who keeps still. With
# less, the loud frames count for more, and the filter suits the places where most was said.
_EXPONENT, _FLOOR = -0.7, 1e-5
_SMOOTHING_BINS = 3
_SOUNDING = 1e-5  # Of the mean power. A frame with less in its past has no echo to learn from.


def fit_wpe(
    channels: Spectrogram, targets: Spectrogram, weights: Array, lags: range, threads: Threads
) -> Array:
    """Return the filter that lowers Σ weight · |target − prediction|² most, in each bin.

    `weights` are (frame, bin), and `lags` how many frames back each tap looks.
    """
    count, _, bins = channels.shape
    size, frames = count * len(lags), np.flatnonzero(weights.any(axis=1))
    padded = np.pad(channels.transpose(2, 0, 1), ((0, 0), (0, 0), (lags.stop, 0)))
    places = lags.stop + frames - np.array(lags)[:, None]
    result = np.empty((bins, len(targets), size), np.complex64)

    def solve(cut: slice) -> None:
        past = padded[cut].take(places, axis=2).reshape(-1, size, len(frames))
        weighted = past.conj()
        weighted *= weights[frames, cut].T[:, None]
        spread = (weighted @ past.mT).astype(complex)
        cross = weighted @ np.ascontiguousarray(targets[:, frames, cut].T)
        diagonal = np.einsum("fii->fi", spread)
        diagonal += _LOADING * diagonal.real.mean(axis=1, keepdims=True) + 1e-30
        result[cut] = np.linalg.solve(spread, cross).mT

    threads.each(solve, split(bins, _BINS_PER_PIECE))
    return np.ascontiguousarray(result.transpose(1, 2, 0)).reshape(-1, count, len(lags), bins)


def predict(filters: Array, channels: Spectrogram, delay: int) -> Spectrogram:
    """Return each target's late reverberation."""
    frames = channels.shape[1]
    result = np.zeros((len(filters), *channels.shape[1:]), np.complex64)
    term = np.empty_like(result[0])
    for target, channel, tap in np.ndindex(filters.shape[:3]):
        if (left := frames - delay - tap) > 0:
            np.multiply(channels[channel, :left], filters[target, channel, tap], out=term[:left])
            result[target, delay + tap :] += term[:left]
    return result


def plausible(echo: Spectrogram, sound: Spectrogram) -> Spectrogram:
    """Return the echo, turned down in frames where it would be louder than the sound it is part of.

    A filter can be far off on sound that it did not learn from. The further off, the less is used.
    """
    predicted, heard = (np.vecdot(part, part).real[..., None] for part in (echo, sound))
    return echo * (heard / np.maximum(predicted, heard + np.finfo(heard.dtype).tiny))


def learn_wpe(channels: Spectrogram, targets: Spectrogram, lags: range, threads: Threads) -> Array:
    """Return the filter for one talker's sound. A first fit gives the second its variances."""
    levels = power(channels).mean(axis=0)
    usual, loudness = levels.mean(axis=0) + 1e-30, levels.sum(axis=1)
    recent = np.convolve(loudness, np.ones(lags.stop))[: len(loudness)]
    has_past = recent > _SOUNDING * lags.stop * loudness.mean()

    def weights(levels: Array) -> Array:
        variances = moving_average(levels / usual, _SMOOTHING_BINS, axis=1) + _FLOOR
        return variances**_EXPONENT * has_past[:, None]

    first = fit_wpe(channels, channels, weights(levels), lags, threads)
    early = channels - predict(first, channels, lags.start)
    return fit_wpe(channels, targets, weights(power(early).mean(axis=0)), lags, threads)


def echo_found(before: Array, after: Array, taps: int) -> float:
    """Return by how many dB a filter lowers a typical point, beyond what so many taps do by chance.

    `before` and `after` are spectra (frame, bin) of the sound that it was fitted to.
    """
    old, new = power(before), power(after)
    floor = 1e-3 * old.mean(axis=0) + 1e-30
    counts = np.count_nonzero(is_heard := old > 3 * floor, axis=0) + 1
    logs = (np.log((old + floor) / (new + floor)) * is_heard).sum(axis=0)
    return float(10 / np.log(10) * np.median((logs - taps) / counts))
