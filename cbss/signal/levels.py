"""The level of a signal over time, its noise floor, and voice activity detection (VAD) by level."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cbss.signal import Array
from cbss.signal.smoothing import moving_average

QUIET_SHARE = 0.15  # Of the frames. In ordinary talk at least so many hold only noise.
PAUSES = 0.03  # The same, even where people hardly pause.
_LOUD_QUANTILE = 0.98
_PATCH_FRAMES, _PATCH_REACH = 32, 4  # A patch lasts a second. So many on each side are searched.
_MINIMUM_BIAS = 2.5  # Steady noise has this much more power than in its quietest patch.


def frame_power(signal: Array, step: float) -> Array:
    """Return the mean power in consecutive frames of `step` samples, (channel, frame).

    The step need not be whole. A last frame counts if over half of it is there.
    """
    length = signal.shape[1]
    starts = (np.arange(step / 2, length, step) - step / 2).round().astype(int)
    size = max(min(round(step), length), 1)
    if not len(starts):
        return np.zeros((len(signal), 0))
    if len(starts) * size == length:  # Then no copy is needed.
        frames = signal.reshape(len(signal), -1, size)
    else:
        frames = sliding_window_view(signal, size, axis=1)[:, np.minimum(starts, length - size)]
    return np.vecdot(frames, frames).astype(float) / size


def noise_floor(powers: Array, axis: int = -1, quiet_share: float = QUIET_SHARE) -> Array:
    """Return the power of steady noise: what the quietest frames along `axis` stay below.

    That axis is kept, with a length of one.
    """
    return np.quantile(powers, quiet_share, axis=axis, keepdims=True)


def tracked_noise_floor(powers: Array, silence: float) -> Array:
    """Return the power of noise that may change, at each point (bin, frame).

    This is the method of minimum statistics. Frames below `silence` are not taken for the noise.
    """
    smooth = moving_average(moving_average(powers, 3), 5, axis=1)
    is_sound = 1.0 * (powers.max(axis=0) > silence)
    smooth[:, moving_average(is_sound, 9) < 0.99] = np.inf
    least = np.minimum.reduceat(smooth, np.arange(0, powers.shape[1], _PATCH_FRAMES), axis=1)
    padded = np.pad(least, ((0, 0), (_PATCH_REACH, _PATCH_REACH)), "edge")
    least = sliding_window_view(padded, 2 * _PATCH_REACH + 1, axis=1).min(axis=2)
    return _MINIMUM_BIAS * np.repeat(least, _PATCH_FRAMES, axis=1)[:, : powers.shape[1]] + silence


def loud_level(levels: Array) -> Array:
    """Return the power of the loud frames along the last axis, which is kept."""
    return np.quantile(levels, _LOUD_QUANTILE, axis=-1, keepdims=True)


def speech_threshold(floor: Array, loud: Array, limits: tuple[float, float]) -> Array:
    """Return the power above which a frame holds speech: three times the noise floor.

    It is kept within `limits`, which are shares of the `loud` level. The lower limit ignores
    reverberation in a quiet room. The upper one is for talk that never pauses, where the floor
    is really soft speech.
    """
    return np.clip(3 * floor, limits[0] * loud, limits[1] * loud)


def is_speech(levels: Array, least: float) -> Array:
    """Say which frames of a track hold speech, down to the share `least` of its loud level."""
    return levels > speech_threshold(noise_floor(levels), loud_level(levels), (least, 3 * least))


def share_of_dips(levels: Array) -> float:
    """Return the share of the frames that are far below the second around them."""
    return float(np.mean(levels < 0.15 * moving_average(levels, 31)))
