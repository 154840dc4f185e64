"""Know the memory of learning before any of it is allocated."""

from cbss.errors import InputError
from cbss.settings import limits
from cbss.settings.limits import CHUNK_SECONDS
from cbss.settings.values import Settings

# More than the longest adds little. Less than the shortest costs quality, so big arrays and
# high rates rather go over the budget.
_SHORTEST_SECONDS, _LONGEST_SECONDS = 25.0, 60.0
_BUDGET = 400 << 20


def learning_seconds(settings: Settings, rate: int, channels: int, length: int) -> float:
    """Return how much to learn from at most, or refuse work that would pass the limit."""

    def needed(seconds: float) -> float:
        return estimate(settings, rate, channels, min(length, int(seconds * rate)))

    seconds = settings.learn_seconds or _LONGEST_SECONDS
    while not settings.learn_seconds and seconds > _SHORTEST_SECONDS and needed(seconds) > _BUDGET:
        seconds -= CHUNK_SECONDS
    if needed(seconds) > limits.MOST_MEMORY:
        raise InputError(
            f"would need about {needed(seconds) / 2**30:.0f} GiB, over the limit of "
            f"{limits.MOST_MEMORY >> 30} GiB; lower learn_seconds, the window, the rate or the "
            "number of sources, or raise the hop"
        )
    return seconds


def estimate(settings: Settings, rate: int, channels: int, length: int) -> float:
    """Return the peak bytes of learning from `length` samples, roughly."""
    sources = max(settings.rows(channels), settings.count or 0)
    stft = settings.stft(rate, length)
    final = stft.stretched(settings.stretch * settings.oversample)
    # The stages see only their band. In complex64: a few copies of each channel and source,
    # and half as large, x xᴴ. The last step sees all bins, but needs fewer copies.
    band = min(2 * (settings.stages[0].up_to or rate) / rate, 1)
    copies = max(band * (3 * channels + 5 * sources), 2 * channels)
    spectrograms = 8 * final.frames(length) * final.bins * copies
    products = 4 * stft.frames(length) * stft.bins * band * sources**2
    matrices = 16 * (stft.bins * band * sources**3 + 5 * final.bins * channels**2)
    return spectrograms + products + matrices
