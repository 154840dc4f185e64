"""When each of several talkers speaks, from their shares of the onsets in each frame."""

import numpy as np

from cbss.diarization import parameters
from cbss.signal import Array
from cbss.signal.smoothing import moving_average
from cbss.signal.spans import runs


def talker_activity(shares: Array, powers: Array, rivalry: Array | float = 1.0) -> Array:
    """Say who surely speaks and who may, (talker, 2, frame).

    `shares` of the band and `powers` are (talker, frame). This is a hysteresis: a turn needs one
    moment with a large share, and extends from there while the talker can be told from the others.
    `rivalry` (talker, 1) says how much each counts among those others.
    """
    rivals = rivalry * shares
    result = np.zeros((len(shares), 2, shares.shape[1]), bool)
    for rows, share, power, others in zip(
        result, shares, powers, rivals.sum(axis=0) - rivals, strict=True
    ):
        is_held = share > parameters.HELD * (share + others)
        if not (is_own := is_held & (share > parameters.SOUNDING)).any():
            continue
        level = power / np.quantile(power[is_own], 0.9)
        strength = moving_average(share - parameters.CHANCE * others, 5)
        for row, (least, faintest) in zip(rows, (parameters.SURE, parameters.UNSURE), strict=True):
            is_audible = is_held & (level > 10 ** (faintest / 10))
            for first, last in runs(is_audible, parameters.BRIDGE_FRAMES):
                row[first:last] = strength[first:last].max() > least
    return result


def leading(shares: Array) -> Array:
    """Say which source leads each frame, from their `shares` of the band, (source, frame)."""
    return shares > np.maximum(parameters.LEADING * shares.sum(axis=0), parameters.SOUNDING / 2)


def spans_of(is_speaking: Array, step: float, snr_db: float = np.inf) -> Array:
    """Return the spans in seconds of some frames, with the pauses between words filled."""
    pause = np.interp(snr_db, parameters.PAUSE_SNRS_DB, parameters.LONGEST_PAUSES)
    return np.reshape(runs(is_speaking, round(pause / step)), (-1, 2)) * step
