"""`dereverb: true`: learn each track's weighted prediction error (WPE) filter."""

import numpy as np

from cbss.methods.wpe import echo_found, learn_wpe, predict
from cbss.recording.character import Character
from cbss.separation.learning.training import TrainingSet
from cbss.separation.separator import Separator
from cbss.separation.stages.wpe import Wpe
from cbss.signal.stft import TightStft
from cbss.signal.windows import fast_size

_WINDOW_SECONDS = 0.064
LAGS = range(4, 14)  # Hops of 16 ms. The window reaches back, so about the first 50 ms stay.
MOST_INPUTS = 4  # Microphones that a prediction reads.
_LOWEST_HERTZ, _HIGHEST_HERTZ = 105, 8000  # Below, what the past predicts is mostly hum.
_JUDGED_HERTZ = 4000
_LEAST_ECHO_DB = 0.12  # Dry sound gives up to 0.05, and a microphone 20 cm away 0.2 or more.


def transform_for(rate: int) -> tuple[TightStft, slice]:
    """Return the STFT for WPE, and the bins in which it predicts."""
    size = fast_size(_WINDOW_SECONDS * rate)
    return TightStft(size, size // 4), slice(_HIGHEST_HERTZ * size // rate + 1)


def learn_dereverberation(separator: Separator, training: TrainingSet) -> Wpe:
    """Return the stage for a separator's tracks. A track with no reverberation is left alone."""
    rate, kept, threads = training.rate, training.microphones, training.threads
    stft, band = transform_for(rate)
    judged = slice(round(_LOWEST_HERTZ * stft.size / rate), _JUDGED_HERTZ * stft.size // rate)
    images = separator.images(training.signal, threads, training.activity)

    count, bins = min(len(kept), MOST_INPUTS), len(range(stft.bins)[band])
    sources = np.empty((len(images), count), int)
    filters = np.zeros((*images.shape[:2], count, len(LAGS), bins), np.complex64)
    for n, (output, image) in enumerate(zip(separator.outputs, images, strict=True)):
        own, levels = output.microphone, np.vecdot(image, image)
        others = sorted(set(kept) - {own}, key=lambda channel: -levels[channel])
        sources[n] = [own, *others][:count]
        if output.is_raw or output.is_idle or not levels[own]:
            continue
        if Character(image[[own]], rate).is_music():  # A held note is as predictable as an echo.
            continue
        spectra = stft.analyse(image / np.abs(image).max(), band)
        learned = learn_wpe(spectra[sources[n]], spectra, LAGS, threads)
        early = spectra[own] - predict(learned[[own]], spectra[sources[n]], LAGS.start)[0]
        found = echo_found(spectra[own, :, judged], early[:, judged], count * len(LAGS))
        if found > _LEAST_ECHO_DB:
            filters[n, ..., judged.start :] = learned[..., judged.start :]
    return Wpe(stft=stft, delay=LAGS.start, sources=sources, filters=filters)
