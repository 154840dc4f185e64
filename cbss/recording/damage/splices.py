"""Find the moment at which a channel slipped. A filter amplifies any sample that is out of step."""

import numpy as np

from cbss.signal import Array, Signal
from cbss.signal.gcc_phat import phat
from cbss.signal.geometry import short_stft

_ROUNDS = 3
_DOUBT_SECONDS = 0.1  # Of a turning point, to each side.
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


def filling_near(samples: Array, near: int, count: int, rate: int) -> int | None:
    """Return the start of `count` samples that are zero or repeated, unless that may be chance."""
    reach = round(_DOUBT_SECONDS * rate) + 2 * count
    start = max(near - reach, 0)
    part = samples[start : near + reach]
    for is_filling in (part[count:] == 0, part[count:] == part[:-count]):
        starts = np.flatnonzero(np.convolve(is_filling, np.ones(count), "valid") == count)
        is_once = 0 < len(starts) <= 3  # Its neighbours may fit too.
        if is_once and len(part) * is_filling.mean() ** count < _BY_CHANCE:
            return start + count + int(starts[0])
    return None
