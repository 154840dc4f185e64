"""Learn the weighted prediction error (WPE) filters of `dereverb` and `beamform`."""

from math import ceil

import numpy as np

from cbss.methods.wpe import echo_found, learn_wpe, predict
from cbss.recording.character import Character
from cbss.separation.learning.training import TrainingSet
from cbss.separation.separator import Separator
from cbss.separation.stages.beamformer import Beamformer
from cbss.separation.stages.wpe import Wpe
from cbss.signal.geometry import SPEECH_HERTZ, TREBLE_HERTZ, short_stft

_LAGS = range(4, 14)  # Hops of 16 ms. The window reaches back, so about the first 50 ms stay.
_MOST_INPUTS = 4  # Microphones that a prediction reads.
_LEAST_ECHO_DB = 0.12  # Dry sound gives up to 0.05, and a microphone 20 cm away 0.2 or more.


def learn_beamformer(training: TrainingSet) -> Beamformer:
    """Return the stage. One WPE filter serves all talkers, and the beamformers are not learned."""
    stft = short_stft(training.rate, overlap=4)
    # Every second microphone comes first, so that the prediction's sources are spread out.
    microphones = [*training.microphones[::2], *training.microphones[1::2]]
    spectra = stft.analyse(training.signal[microphones], stft.band(training.rate, 0, TREBLE_HERTZ))
    filters = learn_wpe(spectra[:_MOST_INPUTS], spectra, _LAGS, training.threads)
    return Beamformer(stft=stft, microphones=tuple(microphones), delay=_LAGS.start, filters=filters)


def learn_dereverberation(separator: Separator, training: TrainingSet) -> Wpe:
    """Return the stage for a separator's tracks. A track with no reverberation is left alone."""
    rate, kept, threads = training.rate, training.microphones, training.threads
    band = (stft := short_stft(rate, overlap=4)).band(rate, 0, TREBLE_HERTZ)
    # Below the speech band, what the past predicts is mostly hum.
    judged = slice(*(ceil(hertz * stft.size / rate) for hertz in SPEECH_HERTZ))
    images = separator.images(training.signal, threads, training.activity)

    count, bins = min(len(kept), _MOST_INPUTS), len(range(stft.bins)[band])
    sources = np.empty((len(images), count), int)
    filters = np.zeros((*images.shape[:2], count, len(_LAGS), bins), np.complex64)
    for n, (output, image) in enumerate(zip(separator.outputs, images, strict=True)):
        own, levels = output.microphone, np.vecdot(image, image)
        others = sorted(set(kept) - {own}, key=lambda channel: -levels[channel])
        sources[n] = [own, *others][:count]
        if output.is_raw or output.is_idle or not levels[own]:
            continue
        if Character(image[[own]], rate).is_music():  # A held note is as predictable as an echo.
            continue
        spectra = stft.analyse(image / np.abs(image).max(), band)
        learned = learn_wpe(spectra[sources[n]], spectra, _LAGS, threads)
        early = spectra[own] - predict(learned[[own]], spectra[sources[n]], _LAGS.start)[0]
        found = echo_found(spectra[own, :, judged], early[:, judged], count * len(_LAGS))
        if found > _LEAST_ECHO_DB:
            filters[n, ..., judged.start :] = learned[..., judged.start :]
    return Wpe(stft=stft, delay=_LAGS.start, sources=sources, filters=filters)
