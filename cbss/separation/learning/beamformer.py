"""`beamform: true`: learn the WPE filter that comes before the beamformer."""

from cbss.methods.wpe import learn_wpe
from cbss.separation.learning.training import TrainingSet
from cbss.separation.learning.wpe import LAGS, MOST_INPUTS, transform_for
from cbss.separation.stages.beamformer import Beamformer


def learn_beamformer(training: TrainingSet) -> Beamformer:
    """Return the stage. One WPE filter serves all talkers, and the beamformers are not learned."""
    stft, band = transform_for(training.rate)
    # Every second microphone comes first, so that the prediction's sources are spread out.
    microphones = [*training.microphones[::2], *training.microphones[1::2]]
    spectra = stft.analyse(training.signal[microphones], band)
    filters = learn_wpe(spectra[:MOST_INPUTS], spectra, LAGS, training.threads)
    return Beamformer(stft=stft, microphones=tuple(microphones), delay=LAGS.start, filters=filters)
