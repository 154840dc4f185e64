"""Learn the multichannel Wiener filter (MWF) and its cACGMM: with a first guess, or blindly."""

from dataclasses import replace

import numpy as np

from cbss.methods.activity import Activity
from cbss.methods.spatial.blind import fit_blindly
from cbss.methods.spatial.cacgmm import Cacgmm, Observations, Posteriors, scatter
from cbss.methods.spatial.gss import GROUP
from cbss.methods.spatial.model import SpatialModel
from cbss.methods.spatial.power_prior import (
    PowerPrior,
    fit_from_guess,
    noise_power,
    solo_weights,
    stray_ceilings,
)
from cbss.separation.learning.demixing import DemixingFit
from cbss.separation.learning.training import TrainingSet
from cbss.separation.plan import ScenePlan, SpatialFilter
from cbss.separation.stages.mwf import Mwf
from cbss.signal import Array, Matrices, Spectrogram, power
from cbss.signal.matrices import apply_matrices, covariance, hermitian
from cbss.signal.smoothing import moving_average
from cbss.signal.stft import TightStft
from cbss.signal.whitening import whitening
from cbss.signal.windows import fast_size

_WINDOW_SECONDS = 0.256
_FEWEST_WINDOWS = 20  # A short clip gets a shorter window.
_GUESSED_HERTZ, _BLIND_HERTZ = 8000, 12000  # The top of the model's band.
_MOST_FRAMES = 600  # That a blind fit looks at.
_MOVING_WINDOWS = 2  # That share one covariance, if the classes move.
_REST_BINS = 31
# The share of the band that reverberation may give a talker outside their turns. It is not learned
# from the excerpts, where one missed turn would pass for reverberation.
_BY_CHANCE = 0.008
_MUTED = 1e-7  # Of a microphone's mean power.
# Where a talker leaks to is learned from so many seconds alone, or from this share of the time.
_SHORTEST_SOLO, _SELDOM = 0.5, 0.25
_UNKNOWN_LEAK = 0.003  # With less, this share of the power is assumed at other microphones.
# How much of the demixed row stays. It spares a weak talker whom a mask would thin out.
_LINEAR_WITH_TURNS, _LINEAR_WHEN_CLEAN, _LINEAR_IN_NOISE = 0.1, 0.7, 0.15
_MOST_GATE = 0.5  # A harder mask makes speech in noise less intelligible than the linear result.


def learn_mwf(scene: ScenePlan, fit: DemixingFit | None, rows: list[int]) -> tuple[Mwf, list[int]]:
    """Return the stage, and the microphone at which each of its talkers is heard.

    With a demixing `fit`, its outputs are the channels, and `rows` are those of the talkers.
    """
    training = scene.training
    if fit and scene.trial:
        counted = scene.trial.counted
        share = max(_LINEAR_WHEN_CLEAN * counted.difficulty, _LINEAR_IN_NOISE * counted.noisiness)
        mwf, gate = _from_guess(training, fit, rows), _MOST_GATE * counted.noisiness
        return replace(mwf, linear_share=share, gate=gate), [fit.microphones[row] for row in rows]
    if training.turns:
        return _from_guess(training, fit, rows), list(scene.microphones)
    mwf = _blindly(training, scene.talkers)
    if scene.spatial_filter is SpatialFilter.MOVING_WIENER:
        frames = _MOVING_WINDOWS * mwf.stft.size // mwf.stft.hop
        mwf = replace(mwf, model=replace(mwf.model, block_frames=frames))
    if not training.wants_own_microphones:
        return mwf, [training.reference] * scene.talkers
    taps, covariances = mwf.taps, mwf.model.covariances
    powers = np.einsum("mif,ijkf,mjf->km", taps, covariances, taps.conj(), optimize=True)
    return mwf, training.nearest(powers.real)


def _from_guess(training: TrainingSet, fit: DemixingFit | None, rows: list[int]) -> Mwf:
    """Learn the classes from the turns, from the demixed rows, or from both."""
    stft, low = _transform(training, _GUESSED_HERTZ, 2)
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
    observations, is_close = Observations.of(white, hertz), training.recording.is_close

    mask, pauses, by_chance = np.ones((len(rows), white.shape[1]), np.float32), 1.0, None
    if activity:
        mask = activity.in_frames(stft, training.rate, white.shape[1])
        pauses = float(np.mean(mask.max(axis=0) < 0.5))
        by_chance = np.full(len(mask), _BY_CHANCE)
    prior = PowerPrior(rows=tuple(rows), floor=noise_power(channels, pauses), by_chance=by_chance)
    if training.turns:
        ceilings = stray_ceilings(channels, mask, len(training.turns.talkers))
        prior = replace(prior, stray_ceilings=ceilings)
    guess = prior.first_guess(channels, mask)
    live = _all_live(microphones[training.microphones]) if is_close else None
    covariances, posteriors = fit_from_guess(observations, guess, live)

    taps, linear_share = _taps(microphones, white), _LINEAR_WITH_TURNS
    if is_close and fit and training.talker_activity:
        for talker in _only_interjecting(training.talker_activity):
            linear_share = 0  # The demixing could not learn this talker either.
            covariances[:, :, talker] = _only_at(taps[fit.microphones], rows[talker])
    unexplained = microphones - apply_matrices(taps.transpose(2, 0, 1), white)
    return Mwf(
        rate=training.rate,
        stft=stft,
        model=SpatialModel(hertz=hertz, whitener=whitener, covariances=covariances, prior=prior),
        taps=taps,
        rests=_rests(unexplained, observations, posteriors, solo_weights(guess, hertz)),
        homes=fit.stage.homes if fit else (),
        linear_share=linear_share,
        focus=0 if fit else Cacgmm(covariances).log_likelihood(observations),
    )


def _rests(
    unexplained: Spectrogram, observations: Observations, posteriors: Posteriors, solo: Array
) -> Array:
    """Return what each class leaves unexplained at each microphone, per unit of its variance."""
    weights = posteriors.values * solo
    above = moving_average(weights @ power(unexplained).transpose(2, 1, 0), _REST_BINS)
    variances = np.vecdot(weights, posteriors.distances * observations.powers)
    below = moving_average(variances, _REST_BINS)[..., None]
    return (above / (below + 1e-20) + 1e-12).transpose(1, 2, 0).astype(np.float32)


def _all_live(microphones: Spectrogram) -> Array:
    """Say in which frames no microphone is muted."""
    levels = power(microphones[..., ::8]).sum(axis=2)
    return (levels > _MUTED * levels.mean(axis=1, keepdims=True)).all(axis=0)


def _only_interjecting(activity: Activity) -> list[int]:
    """Return the talkers who say little, and only while others speak."""
    speaks = activity.values == 1
    alone = (speaks & (activity.values.sum(axis=0) < 1.1)).sum(axis=1) * activity.seconds
    return np.flatnonzero((alone < _SHORTEST_SOLO) & (speaks.mean(axis=1) < _SELDOM)).tolist()


def _only_at(taps: Array, microphone: int) -> Array:
    """Return the covariance of a sound at one microphone alone.

    Where else it is heard cannot be learned from overlaps, and a guess would harm the others.
    """
    unmixing = np.linalg.pinv(taps.transpose(2, 0, 1))
    heard = np.where(np.arange(len(taps)) == microphone, 1, _UNKNOWN_LEAK)
    return np.einsum("fim,m,fjm->ijf", unmixing, heard, unmixing.conj())


def _blindly(training: TrainingSet, talkers: int) -> Mwf:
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
    return Mwf(
        rate=training.rate,
        stft=stft,
        model=SpatialModel(hertz=hertz, whitener=whitener, covariances=covariances),
        taps=_taps(spectra, white),
        rests=np.ones((talkers, len(spectra), len(whitener)), np.float32),
        focus=Cacgmm(model.covariances).log_likelihood(observations),
    )


def _transform(training: TrainingSet, hertz: float, overlap: int) -> tuple[TightStft, slice]:
    """Return the model's STFT, and its bins up to a frequency."""
    rate = training.rate
    size = fast_size(min(_WINDOW_SECONDS * rate, training.signal.shape[1] / _FEWEST_WINDOWS))
    return TightStft(size, size // overlap), slice(int(hertz * size / rate) + 1)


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
