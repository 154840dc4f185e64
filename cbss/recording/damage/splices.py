"""The very sample at which a channel slipped. A filter magnifies what is out of step."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cbss.signal import Array, Signal
from cbss.signal.smoothing import moving_average
from cbss.signal.stft import Stft
from cbss.signal.windows import fast_size

_WINDOW_SECONDS, _OVERLAP, _ROUNDS = 0.032, 8, 3
_ROUGH_SECONDS, _SHARP_SECONDS = 0.1, 0.007  # The doubt of a turning point, to each side.
_LEARNING_SECONDS = 0.5
_TAPS = 32


def turning_point(pair: Signal, early: int, rate: int) -> int:
    """Return about where the first channel begins to run `early` samples ahead of the second."""
    size = fast_size(_WINDOW_SECONDS * rate)
    stft = Stft(size, max(size // _OVERLAP, 1))
    own, *others = np.sign(stft.analyse(np.array([*pair, np.roll(pair[1], -early)])))
    before, after = (own * other.conj() for other in others)
    frame = len(own) // 2
    for _ in range(_ROUNDS):
        usual = before[:frame].sum(axis=0) + after[frame:].sum(axis=0)
        frame = int(np.cumsum(((before - after) @ usual.conj()).real).argmax())
    return int(np.clip(frame * stft.hop + size // 2 - stft.margin, 0, pair.shape[1]))


def sharpened(samples: Signal, near: int, early: int, rate: int) -> int:
    """Return a turning point more exactly: where the others stop helping to predict the first."""
    reach, doubt = round(_LEARNING_SECONDS * rate), round(_ROUGH_SECONDS * rate)
    start = max(near - reach, 0)
    part = samples[:, start : near + reach].astype(float)
    if part.shape[1] < 4 * doubt or not part[0].any():
        return near
    part /= np.abs(part).max()
    own, count = sliding_window_view(part[0], _TAPS + 1), part.shape[1] - _TAPS
    before, after = (
        np.hstack([own[:, :-1], *sliding_window_view(others, _TAPS + 1, axis=1)])
        for others in (np.roll(part[1:], shift - _TAPS // 4, axis=1) for shift in (0, -early))
    )
    offsets = np.arange(count) + start + _TAPS - near
    rows, errors = np.where(offsets[:, None] < 0, before, after), np.diff(own[:, -2:])[:, 0]
    for _ in range(2):
        weighted = rows.T * ((np.abs(offsets) > doubt / 2) / _level(errors))
        taps = np.linalg.lstsq(weighted @ rows, weighted @ own[:, -1])[0]
        errors = own[:, -1] - rows @ taps
    old, new = (np.log(_level(own[:, -1] - side @ taps)) for side in (before, after))
    return start + _TAPS + int(np.cumsum((new - old) * (np.abs(offsets) < doubt)).argmax())


def _level(errors: Array) -> Array:
    return moving_average(errors**2, _TAPS + 1) + 1e-4 * errors.var() + 1e-30


def splice(samples: Array, near: int, count: int, rate: int) -> tuple[float, int]:
    """Return how plain the plainest splice of `count` samples near a place is, and where it is.

    It is a sample that neither side predicts, or the start of some that are zero or repeated.
    """
    start = max(near - round(_ROUGH_SECONDS * rate) - count, 0)
    part = samples[start : 2 * near - start]
    if count > 3 and len(part) > 2 * count:
        for is_filling in (part[count:] == 0, part[count:] == part[:-count]):
            sums = np.convolve(is_filling, np.ones(count), "valid")
            if sums.max() == count and sums.mean() < count / 2:
                return np.inf, start + count + int(sums.argmax())
    reach = round(2 * _SHARP_SECONDS * rate) + count + _TAPS
    start = max(near - reach, 0)
    part = samples[start : near + reach].astype(float)
    if len(part) < 6 * _TAPS or not part.any():
        return 0.0, near
    rows = sliding_window_view(part / np.abs(part).max(), _TAPS + 1)
    both = np.vstack([rows, rows[:, ::-1]])
    taps = np.linalg.lstsq(both[:, :-1], both[:, -1])[0]
    forward, backward = np.split((both[:, -1] - both[:, :-1] @ taps) ** 2, 2)
    errors = forward[: 1 - _TAPS] + backward[_TAPS - 1 :]
    is_near = np.abs(np.arange(len(errors)) + start + _TAPS - near) < _SHARP_SECONDS * rate
    best = int((errors * is_near).argmax())
    return float(np.sqrt(errors[best] / (errors.mean() + 1e-30))), start + _TAPS + best
