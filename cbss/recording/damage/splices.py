"""Find the exact sample at which a channel slipped. A filter amplifies any that is out of step."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cbss.signal import Array, Signal
from cbss.signal.gcc_phat import phat
from cbss.signal.geometry import short_stft
from cbss.signal.smoothing import moving_average

_ROUNDS = 3
_DOUBT_SECONDS = 0.1  # Of a turning point, to each side.
_STEADY_SECONDS = 0.05  # For about so long, a voice keeps to one predictor.
_TAPS, _AHEAD = 32, 10  # The other channels are also seen a little ahead.
_TAILS = 6  # Degrees of freedom of the errors, which follow Student's t.
_CLICK = 4  # Samples. A splice is plain if the likelihood falls off within so few.
_BY_CHANCE = 0.05


def turning_point(pair: Signal, early: int, rate: int) -> int:
    """Return about where the first channel begins to run `early` samples ahead of the second."""
    stft = short_stft(rate, overlap=16)
    own, *others = phat(stft.analyse(np.array([*pair, np.roll(pair[1], -early)])))
    before, after = (own * other.conj() for other in others)
    frame = len(own) // 2
    for _ in range(_ROUNDS):
        usual = before[:frame].sum(axis=0) + after[frame:].sum(axis=0)
        frame = int(np.cumsum(((before - after) @ usual.conj()).real).argmax())
    return int(np.clip(frame * stft.hop + stft.size // 2 - stft.margin, 0, pair.shape[1]))


def splice(samples: Signal, near: int, early: int, rate: int) -> tuple[float, int]:
    """Return how clear a splice in the first channel is, and its sample, searching `near` one.

    All before it is best predicted forwards, and all after it backwards, with the others shifted.
    """
    doubt = round(_DOUBT_SECONDS * rate)
    start = max(near - 2 * doubt - abs(early), 0)
    part, near = samples[:, start : 2 * near - start].astype(float), near - start
    if part.shape[1] < 2 * doubt or not part[0].any():
        return 0.0, start + near
    if (place := _filling(part[0], abs(early))) is not None:
        return np.inf, start + place
    part /= np.abs(part).max()
    offsets = np.arange(part.shape[1]) - near
    weights = np.exp(-np.abs(offsets) / (_STEADY_SECONDS * rate))
    shifted = np.vstack([part[:1], np.roll(part[1:], -early, axis=1)])
    forwards = _surprise(part, shifted, offsets < 0, weights)
    backwards = _surprise(*(x[..., ::-1] for x in (shifted, part, offsets >= 0, weights)))[::-1]
    first = max(near - doubt, 0)
    costs = np.cumsum((forwards - backwards)[first : near + doubt])
    best = int(costs.argmin())
    rise = costs.take([best - _CLICK, best + _CLICK], mode="clip").mean() - costs[best]
    return float(rise), start + first + best + 1


def _filling(samples: Array, count: int) -> int | None:
    """Return the start of `count` samples that are zero or repeated, unless that may be chance."""
    for is_filling in (samples[count:] == 0, samples[count:] == samples[:-count]):
        starts = np.flatnonzero(np.convolve(is_filling, np.ones(count), "valid") == count)
        is_once = 0 < len(starts) <= 3  # Its neighbours may fit too.
        if is_once and len(samples) * is_filling.mean() ** count < _BY_CHANCE:
            return count + int(starts[0])
    return None


def _surprise(before: Array, after: Array, is_before: Array, weights: Array) -> Array:
    """Return the negative log-likelihood of each sample of the first channel, had it not slipped.

    The predictor learns from both sides, each with the channels in step.
    """
    own, unslipped = before[0], _predictors(before)
    taps = _fitted(np.where(is_before[:, None], unslipped, _predictors(after)), own, weights)
    squares = (own - unslipped @ taps) ** 2
    memory = np.exp(-np.arange(8 * _TAPS) / _TAPS) / _TAPS
    usual = np.convolve(squares, [0, *memory])[: len(own)] + 1e-12
    return np.log(usual) + (_TAILS + 1) * np.log1p(squares / usual / _TAILS)


def _predictors(part: Array) -> Array:
    """Return for each sample of the first channel its past, and the others around it."""
    windows = sliding_window_view(np.pad(part, ((0, 0), (_TAPS, _AHEAD))), _TAPS, axis=1)
    return np.hstack([windows[0, : part.shape[1]], *windows[1:, _AHEAD + 1 :]])


def _fitted(rows: Array, wanted: Array, weights: Array) -> Array:
    """Return the taps that predict best, beside the level that the errors have at the time."""
    errors = np.diff(wanted, prepend=0)
    for _ in range(2):
        levels = moving_average(errors**2, _TAPS + 1) + 1e-4 * errors.var() + 1e-30
        weighted = rows.T * (weights / levels)
        taps = np.linalg.lstsq(weighted @ rows, weighted @ wanted)[0]
        errors = wanted - rows @ taps
    return taps
