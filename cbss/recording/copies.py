"""Tell a copy of a channel from a second microphone, though it was clipped or coded since."""

import numpy as np

from cbss.signal import Array, Signal, power
from cbss.signal.geometry import short_stft
from cbss.signal.levels import frame_power

# What a channel adds is nothing if it is 70 dB down, or 30 dB down and a steady hiss like
# dither. Two real microphones, however close, differ by something that follows the sound.
NOTHING, FAINT = 1e-7, 1e-3
_STEADY, _BLOCK = 2.0, 1024  # Loud blocks over typical blocks, in power.
# A codec's noise follows the sound too. But it is 5 dB down, and no filter of the sound gives it.
_CODED, _FILTERED = 0.3, 0.006
# A filter gives a codec's noise up to 1.1 times chance, and a room's from 1.35.
_OVER_CHANCE = 1.15
_FRAMES, _BAND = 16, (300, 4000)


def is_steady(samples: Array, share: float = 0.9) -> bool:
    """Say whether a sound keeps one level for a `share` of the time, as hiss does."""
    (blocks,) = frame_power(samples[None].astype(float), min(_BLOCK, len(samples)))
    typical, loud = np.quantile(blocks, [0.5, share])
    return bool(loud <= _STEADY * typical)


def is_copy(pair: Signal, gram: Array, rate: int, *, clips: bool, is_lossy: bool) -> bool:
    """Say whether the second channel, which maybe `clips`, is the first at another gain."""
    gain = gram[0, 1] / gram[0, 0]
    share = 1 - gain * gram[0, 1] / gram[1, 1]
    if share < NOTHING or (share < FAINT and is_steady(pair[1] - gain * pair[0])):
        return True
    if clips and share < 0.5:
        size = np.abs(pair[1])
        low = pair[:, size < np.quantile(size, 0.65)].astype(float)
        return bool(1 - np.corrcoef(low)[0, 1] ** 2 < 10 * FAINT)
    return is_lossy and bool(share < _CODED) and _differ_by_noise(pair, gain, rate)


def _differ_by_noise(pair: Signal, gain: float, rate: int) -> bool:
    spectra = (stft := short_stft(rate)).analyse(pair, stft.band(rate, *_BAND))
    if (count := spectra.shape[1] // (2 * _FRAMES)) < 2 or not spectra.size:
        return False
    first, second = spectra[:, : 2 * count * _FRAMES : 2].reshape(2, count, _FRAMES, -1)
    rest, sound = second - gain * first, power(first) + 1e-30
    left = power(rest).sum(axis=(0, 1)) / (power(second).sum(axis=(0, 1)) + 1e-30)
    products = rest * first.conj()
    filtered = (power(products.sum(axis=1)) / sound.sum(axis=1)).sum(axis=0)
    by_chance = (power(products).sum(axis=1) / sound.sum(axis=1)).sum(axis=0) + 1e-30
    rest_share, excess = np.median(left), np.median(filtered / by_chance) - _OVER_CHANCE
    return bool(rest_share < _CODED and rest_share * excess < _FILTERED)
