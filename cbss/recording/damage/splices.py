"""The very sample at which a channel slipped. A filter magnifies what is out of step."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cbss.signal import Array, Signal
from cbss.signal.stft import Stft
from cbss.signal.windows import fast_size

_WINDOW_SECONDS, _OVERLAP, _ROUNDS = 0.032, 8, 3
_DOUBT_SECONDS = 0.03  # Of a turning point, to each side.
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


def splice(samples: Array, near: int, count: int, rate: int) -> tuple[float, int]:
    """Return how plain the plainest splice of `count` samples near a place is, and where it is.

    It is a sample that neither side predicts, or the start of some that are zero or repeated.
    """
    reach = round(_DOUBT_SECONDS * rate) + count + _TAPS
    start = max(near - reach, 0)
    part = samples[start : near + reach].astype(float)
    if len(part) < 6 * _TAPS or not part.any():
        return 0.0, near
    if count > 3:
        for is_filling in (part[count:] == 0, part[count:] == part[:-count]):
            sums = np.convolve(is_filling, np.ones(count), "valid")
            if sums.max() == count and sums.mean() < count / 2:
                return np.inf, start + count + int(sums.argmax())
    rows = sliding_window_view(part / np.abs(part).max(), _TAPS + 1)
    both = np.vstack([rows, rows[:, ::-1]])
    taps = np.linalg.lstsq(both[:, :-1], both[:, -1])[0]
    forward, backward = np.split((both[:, -1] - both[:, :-1] @ taps) ** 2, 2)
    errors = forward[: 1 - _TAPS] + backward[_TAPS - 1 :]
    return float(np.sqrt(errors.max() / (errors.mean() + 1e-30))), start + _TAPS + int(
        errors.argmax()
    )
