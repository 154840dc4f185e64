"""How much sound to learn from: as much as helps, and as fits into memory."""

import numpy as np

from cbss.errors import InputError
from cbss.recording.survey import Survey
from cbss.separation.learning.solver import first_band
from cbss.settings import limits
from cbss.settings.limits import CHUNK_SECONDS
from cbss.settings.values import Settings

# The length of the excerpts. More than the longest adds little, and less than the shortest costs
# quality. Between those limits it is `_SHARED_SECONDS` over the number of channels, unless that
# would pass the budget. Those seconds double between the two `_LENGTHS` of a recording, since
# learning is a small part of the work on a long one.
SHORTEST_SECONDS, LONGEST_SECONDS = 25.0, 63.0
_LENGTHS, _SHARED_SECONDS = (620, 1180), (128, 256)
_BUDGET = 700e6

# Bytes, as fitted to the measured peaks of all presets.
_PROGRAM, _PER_TAP = 106e6, 600  # The second is for each tap of each channel's final filter.
_FINISHED, _ALIGNED, _PER_PAIR = 2.1, 7.6, 3.1  # For each sample of every frame.


def learning_seconds(settings: Settings, rate: int, found: Survey) -> float:
    """Return the most seconds to learn from, or refuse work that would pass the memory limit."""
    each = np.interp(found.seconds, _LENGTHS, _SHARED_SECONDS) // len(found.powers)
    seconds = settings.learn_seconds or float(np.clip(each, SHORTEST_SECONDS, LONGEST_SECONDS))
    least = settings.learn_seconds or SHORTEST_SECONDS
    while seconds > least and _peaks(settings, rate, found, seconds)[0] > _BUDGET:
        seconds = max(seconds - CHUNK_SECONDS, least)
    if (needed := max(_peaks(settings, rate, found, seconds))) > limits.MOST_MEMORY:
        raise InputError(
            f"would need about {needed / 2**30:.0f} GiB, over the limit of "
            f"{limits.MOST_MEMORY >> 30} GiB; lower learn_seconds, the window, the rate or the "
            "number of sources, or raise the hop"
        )
    return seconds


def _peaks(settings: Settings, rate: int, found: Survey, seconds: float) -> tuple[float, float]:
    """Return the bytes to learn the demixing from so many seconds, and those to apply it."""
    channels, length = len(found.powers), int(min(seconds, found.seconds) * rate)
    rows, stft = max(settings.rows(channels), settings.count or 0), settings.stft(rate, length)
    band = min(2 * first_band(settings.stages, found) / rate, 1)
    in_band = _ALIGNED * rows * any(stage.only_reorders for stage in settings.stages)
    in_band += _PER_PAIR * rows**2 * any(stage.name != "pds" for stage in settings.stages)
    per_sample = _FINISHED * channels + band * in_band
    taps = stft.size * settings.stretch * settings.oversample * channels
    images = 8 * rows * channels * length * settings.dereverb
    learning = length * stft.size / stft.hop * per_sample + 8 * taps * channels + images
    return _PROGRAM + learning, _PROGRAM + _PER_TAP * taps
