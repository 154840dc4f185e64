"""Learn the multichannel Wiener filter (MWF) and its cACGMM: with a first guess, or blindly."""

from dataclasses import replace

import numpy as np

from cbss.diarization.turns import Diarization
from cbss.methods.spatial.blind import fit_blindly
from cbss.methods.spatial.cacgmm import Cacgmm, Observations, Posteriors, scatter
from cbss.methods.spatial.gss import GROUP
from cbss.methods.spatial.model import SpatialModel
from cbss.methods.spatial.power_prior import PowerPrior, fit_from_guess, noise_power, stray_ceilings
from cbss.separation.learning.demixing import DemixingFit
from cbss.separation.learning.training import TrainingSet
from cbss.separation.separator import Separator
from cbss.separation.stages.base import talkers_at
from cbss.separation.stages.demixing import Demixing
from cbss.separation.stages.mwf import Mwf
from cbss.separation.stages.room_tone import RoomTone
from cbss.signal import Array, Matrices, Spectrogram, power
from cbss.signal.geometry import LONG_SECONDS, TREBLE_HERTZ, long_stft
from cbss.signal.matrices import apply_matrices, covariance, hermitian
from cbss.signal.smoothing import moving_average
from cbss.signal.spans import STEP
from cbss.signal.stft import TightStft
from cbss.signal.whitening import whitening

_FEWEST_WINDOWS = 20  # A short clip gets a shorter window.
_BLIND_HERTZ = 12000  # The top of the band, where no demixing helps the model.
_MOST_FRAMES = 600  # That a blind fit looks at.
_REST_BINS = 31
# A guest only interjects if alone for under so many seconds, and heard for under this share.
_SHORTEST_SOLO, _SELDOM = 0.5, 0.25
_UNKNOWN_LEAK = 0.003  # The share of their power that is then assumed at other microphones.
_MUTED = 1e-7  # Of a microphone's mean power.
# How much of a blindly demixed row stays. It spares a weak talker whom a mask would thin out,
# and in noise it keeps every word within 10 dB.
_LINEAR_WHEN_CLEAN, _LINEAR_IN_NOISE = 0.7, 0.33


def with_mwf(
    training: TrainingSet, fit: DemixingFit | None, rows: list[int], heard_at: list[int]
) -> Separator:
    """Learn the classes from the turns, from the talkers' demixed `rows`, or from both.

    With a demixing `fit`, its outputs are the channels. `heard_at` has each class's microphone.
    """
    stft, low = _transform(training, TREBLE_HERTZ, 2)
    if activity := training.activity:
        stft, low = replace(stft, shape="sine"), slice(min(low.stop, stft.bins) // GROUP * GROUP)
    microphones, hertz = stft.analyse(training.signal, low), training.rate / stft.size
    if fit:
        channels = stft.analyse(fit.outputs, low)
        levels = np.sqrt(power(channels).mean(axis=1, dtype=float)).T
        levels += 1e-6 * levels.max() + 1e-30
        whitener = (np.eye(len(channels)) / levels[:, None]).astype(complex)
    else:
        channels, whitener = microphones, _whitener(microphones, training.microphones)[0]
    white = apply_matrices(whitener, channels)
    observations = Observations.of(white, hertz)

    mask, pauses, ceilings = np.ones((len(rows), white.shape[1]), np.float32), 1.0, None
    if activity and training.turns:
        mask = activity.in_frames(stft, training.rate, white.shape[1])
        pauses = float(np.mean(mask.max(axis=0) < 0.5))
        ceilings = stray_ceilings(channels, mask, len(training.turns.talkers))
    floor, is_guided = noise_power(channels, pauses), bool(activity)
    prior = PowerPrior(rows=tuple(rows), floor=floor, is_guided=is_guided, stray_ceilings=ceilings)
    guess = prior.first_guess(channels, mask)
    live = _all_live(microphones[training.microphones]) if training.recording.is_close else None
    covariances, posteriors = fit_from_guess(observations, guess, live)

    taps = _taps(microphones, white)
    if fit and training.turns and training.recording.is_close:
        for talker in _interjectors(training.turns, training.excerpts.times):
            covariances[:, :, talker] = _close_to(rows[talker], taps[fit.microphones])
    unexplained = microphones - apply_matrices(taps.transpose(2, 0, 1), white)
    mwf = Mwf(
        rate=training.rate,
        stft=stft,
        model=SpatialModel(hertz=hertz, whitener=whitener, covariances=covariances, prior=prior),
        taps=taps,
        rests=_rests(unexplained, observations, posteriors),
        homes=tuple(fit.microphones if fit else ()),
        focus=0 if fit else Cacgmm(covariances).log_likelihood(observations),
    )
    tone = None
    if is_guided:
        tone = RoomTone.of(training.signal, stft, len(whitener), training.settings.room_tone)
    elif fit:
        speech = 1 - floor / (power(channels).sum(axis=0).mean(axis=0) + 1e-30)  # Of each bin.
        noisiness = fit.counted.noisiness
        in_noise = _LINEAR_IN_NOISE * noisiness * speech
        mwf = replace(mwf, linear_share=in_noise.clip(_LINEAR_WHEN_CLEAN * (1 - noisiness)))
    demixing = _before(mwf, fit, training) if fit else None
    return Separator(talkers_at(heard_at)).then(demixing, mwf, tone)


def _interjectors(turns: Diarization, times: Array) -> Array:
    """Return the guests who only interject. What is heard in their turns is mostly the host."""
    is_seldom = turns.speaking(times).mean(axis=1) < _SELDOM
    return np.flatnonzero(is_seldom & (turns.alone(times).sum(axis=1) * STEP < _SHORTEST_SOLO))


def _close_to(microphone: int, taps: Array) -> Array:
    """Return the covariance of somebody who is heard at one microphone, and hardly at any other."""
    unmixing = np.linalg.pinv(taps.transpose(2, 0, 1))
    heard = np.where(np.arange(len(taps)) == microphone, 1, _UNKNOWN_LEAK)
    return np.einsum("fim,m,fjm->ijf", unmixing, heard, unmixing.conj())


def _before(mwf: Mwf, fit: DemixingFit, training: TrainingSet) -> Demixing:
    """Return the demixing with half its frames. The Wiener filter takes up what then leaks."""
    stft = fit.stage.stft
    if training.settings.oversample > 1 and stft.size == 4 * stft.hop:
        stft = replace(stft, hop=2 * stft.hop)
    return replace(fit.stage, stft=stft, homes=mwf.homes)


def _rests(unexplained: Spectrogram, observations: Observations, posteriors: Posteriors) -> Array:
    """Return what each class leaves unexplained at each microphone, per unit of its variance."""
    above = moving_average(posteriors.values @ power(unexplained).transpose(2, 1, 0), _REST_BINS)
    variances = np.vecdot(posteriors.values, posteriors.distances * observations.powers)
    below = moving_average(variances, _REST_BINS)[..., None]
    return (above / (below + 1e-20) + 1e-12).transpose(1, 2, 0).astype(np.float32)


def _all_live(microphones: Spectrogram) -> Array:
    """Say in which frames no microphone is muted."""
    levels = power(microphones[..., ::8]).sum(axis=2)
    return (levels > _MUTED * levels.mean(axis=1, keepdims=True)).all(axis=0)


def blind_mwf(training: TrainingSet, talkers: int, *, adapts: bool = False) -> Separator:
    """Learn where any number of talkers are from the microphones alone, the loudest first."""
    stft, low = _transform(training, _BLIND_HERTZ, 4)
    spectra, hertz = stft.analyse(training.signal, low), training.rate / stft.size
    spectra = spectra[:, :: -(-spectra.shape[1] // _MOST_FRAMES)]
    whitener, unwhitener = _whitener(spectra, training.microphones)
    white = apply_matrices(whitener, spectra)
    observations = Observations.of(white, hertz)
    model, posteriors = fit_blindly(observations, talkers, unwhitener, training.settings.seed)
    loudness = np.einsum("fkt,tf->k", posteriors.values, power(spectra[training.reference]))
    covariances = scatter(observations, posteriors)[:, :, np.argsort(-loudness, kind="stable")]
    taps = _taps(spectra, white)
    powers = np.einsum("mif,ijkf,mjf->km", taps, covariances, taps.conj(), optimize=True).real
    mwf = Mwf(
        rate=training.rate,
        stft=stft,
        model=SpatialModel(hertz=hertz, whitener=whitener, covariances=covariances, adapts=adapts),
        taps=taps,
        rests=np.ones((talkers, len(spectra), len(whitener)), np.float32),
        focus=Cacgmm(model.covariances).log_likelihood(observations),
    )
    return Separator(talkers_at(training.references(powers)), (mwf,))


def _transform(training: TrainingSet, hertz: float, overlap: int) -> tuple[TightStft, slice]:
    """Return the model's STFT, and its bins up to a frequency."""
    longest = training.signal.shape[1] / _FEWEST_WINDOWS / LONG_SECONDS
    stft = long_stft(min(training.rate, longest), overlap)
    return stft, stft.band(training.rate, 0, hertz)


def _whitener(microphones: Spectrogram, kept: list[int]) -> tuple[Matrices, Matrices]:
    """Return a whitener that reads only the `kept` channels among all, and its inverse."""
    whitener, unwhitener = whitening(covariance(microphones[kept]), len(kept))
    wide = np.zeros((len(whitener), len(kept), len(microphones)), complex)
    wide[..., kept] = whitener
    return wide, unwhitener


def _taps(microphones: Spectrogram, white: Spectrogram) -> Array:
    """Return the least-squares fit of each microphone by the whitened channels."""
    cross = white.transpose(2, 0, 1) @ hermitian(microphones.transpose(2, 0, 1))
    return np.linalg.solve(covariance(white), cross / white.shape[1]).conj().transpose(2, 1, 0)
