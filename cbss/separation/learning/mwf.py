"""Learn a `Mwf`: steered by a guide, or blindly from the microphones alone."""

from dataclasses import replace

import numpy as np

from cbss.methods.activity import Activity
from cbss.methods.spatial.blind import fit_blindly
from cbss.methods.spatial.cacgmm import Observations, explained, m_step, normalised
from cbss.methods.spatial.gss import GROUP
from cbss.methods.spatial.power_prior import PowerPrior, fit_guided, noise_power, solo_weights
from cbss.separation.learning.demixing import DemixingFit
from cbss.separation.learning.training import TrainingSet
from cbss.separation.plan import ScenePlan, SpatialFilter
from cbss.separation.stages.mwf import Mwf
from cbss.separation.stages.room_tone import RoomTone
from cbss.signal import Array, Matrices, Signal, Spectrogram, power
from cbss.signal.matrices import apply_matrices, covariance, hermitian
from cbss.signal.smoothing import moving_average
from cbss.signal.stft import Stft
from cbss.signal.whitening import whitening
from cbss.signal.windows import fast_size

_WINDOW_SECONDS = 0.256
_FEWEST_WINDOWS = 20  # A short clip gets a shorter window.
_GUIDED_HERTZ, _BLIND_HERTZ = 8000, 12000
_MOST_FRAMES, _BLIND_STEPS = 600, 9
_CERTAINTY = 0.6  # Of the phase of a leak, where it was learned from overlaps.
_REST_BINS = 31
# The share of the band that echo may give a talker outside their turns. This is not learned from
# the excerpts: one turn that was missed there would pass for echo, and so would all like it.
_BY_CHANCE, _BY_CHANCE_UP_CLOSE = 0.0125, 0.005
_MUTED, _SHORTEST_SOLO, _UNKNOWN_LEAK = 1e-7, 0.5, 0.003
_LINEAR = 0.1  # The filter spares a weak talker whom a mask would thin.
_MOST_LINEAR, _LINEAR_IN_NOISE = 0.7, 0.15
_MOST_GATE = 0.5  # A harder mask makes speech in noise less intelligible than the linear result.


def learn_mwf(scene: ScenePlan, fit: DemixingFit | None, rows: list[int]) -> tuple[Mwf, list[int]]:
    """Return the stage, and the microphone at which each of its talkers is heard.

    With a demixing `fit`, its outputs are the channels, and `rows` are those of the talkers.
    """
    training = scene.training
    if fit:
        mwf = replace(_guided(training, fit.outputs, rows, fit.microphones), homes=fit.stage.homes)
        if scene.trial:  # Keep some of the linear result where a mask would mostly do harm.
            counted = scene.trial.counted
            share = max(_MOST_LINEAR * counted.is_hard, _LINEAR_IN_NOISE * counted.is_noisy)
            mwf = replace(mwf, linear_share=share, gate=_MOST_GATE * counted.is_noisy)
        return mwf, [fit.microphones[row] for row in rows]
    if training.turns:
        return _guided(training, None, [], []), list(scene.microphones)
    moves = scene.spatial_filter is SpatialFilter.MOVING_WIENER
    mwf = replace(_blind(training, scene.talkers), moves=moves)
    if not training.wants_own_microphones:
        return mwf, [training.reference] * scene.talkers
    taps, covariances = mwf.taps, mwf.covariances
    powers = np.einsum("mif,ijkf,mjf->km", taps, covariances, taps.conj(), optimize=True)
    return mwf, training.nearest(powers.real)


def _guided(
    training: TrainingSet, outputs: Signal | None, rows: list[int], rows_at: list[int]
) -> Mwf:
    """Learn where each talker is: among a filter's `outputs`, of which `rows` are theirs.

    Without a filter, the channels are the microphones.
    """
    stft, low = _transform(training, _GUIDED_HERTZ, 2)
    if training.activity:
        stft, low = replace(stft, shape="sine"), slice(min(low.stop, stft.bins) // GROUP * GROUP)
    microphones, hertz = stft.analyse(training.signal, low), training.rate / stft.size
    if outputs is None:
        channels, whitener = microphones, _whitener(microphones, training.microphones)[0]
    else:
        channels = stft.analyse(outputs, low)
        levels = np.sqrt(power(channels).mean(axis=1, dtype=float)).T
        levels += 1e-6 * levels.max() + 1e-30
        whitener = (np.eye(len(outputs)) / levels[:, None]).astype(complex)
    white = apply_matrices(whitener, channels)
    seen = Observations.of(white, hertz)

    activity = training.activity
    present = np.ones((len(rows), white.shape[1]), np.float32)
    if activity:
        present = activity.in_frames(stft, training.rate, white.shape[1])
    floor = noise_power(channels, float(np.mean(present.max(axis=0) < 0.5)) if activity else 1)
    guide = PowerPrior(rows=tuple(rows), floor=floor, is_guided=bool(activity))
    guess = guide.first_guess(channels, present)
    is_close = training.recording.is_close
    live = _all_live(microphones[training.microphones]) if is_close else None
    covariances, belief = fit_guided(seen, guess, live)
    taps = _taps(microphones, white)
    linear_share = _LINEAR
    if activity:
        for talker in _never_alone(activity) if is_close and rows else ():
            linear_share = 0  # The filter could not learn them either.
            covariances[:, :, talker] = _only_at(taps[rows_at], rows[talker])
        by_chance = _BY_CHANCE_UP_CLOSE if is_close else _BY_CHANCE
        guide = replace(guide, by_chance=np.full(len(present), by_chance))
    else:
        covariances *= (_CERTAINTY + (1 - _CERTAINTY) * np.eye(seen.channels))[..., None, None]

    rest = power(microphones - apply_matrices(taps.transpose(2, 0, 1), white)).transpose(2, 1, 0)
    weights = belief.posteriors * solo_weights(guess, hertz)
    above = moving_average(weights @ rest, _REST_BINS)
    below = moving_average(np.vecdot(weights, belief.distances * seen.powers), _REST_BINS)
    rests = (above / (below[..., None] + 1e-20) + 1e-12).transpose(1, 2, 0)
    return Mwf(
        rate=training.rate,
        stft=stft,
        whitener=whitener,
        covariances=covariances,
        taps=taps,
        rests=rests.astype(np.float32),
        guide=guide,
        linear_share=linear_share,
        tone=RoomTone.of(microphones, stft.size, training.signal.var(axis=1)) if activity else None,
        focus=explained(seen, normalised(covariances.copy())) if outputs is None else 0,
    )


def _all_live(microphones: Spectrogram) -> Array:
    """Say in which frames no microphone is muted."""
    levels = power(microphones[..., ::8]).sum(axis=2)
    return (levels > _MUTED * levels.mean(axis=1, keepdims=True)).all(axis=0)


def _never_alone(activity: Activity) -> list[int]:
    """Return the talkers who speak only while others do."""
    is_alone = (activity.values == 1) & (activity.values.sum(axis=0) < 1.1)
    return np.flatnonzero(is_alone.sum(axis=1) * activity.seconds < _SHORTEST_SOLO).tolist()


def _only_at(taps: Array, microphone: int) -> Array:
    """Return the covariance of a sound at one microphone alone.

    Where else it is heard cannot be learned from overlaps, and a guess would harm the others.
    """
    unmixing = np.linalg.pinv(taps.transpose(2, 0, 1))
    heard = np.where(np.arange(len(taps)) == microphone, 1, _UNKNOWN_LEAK)
    return np.einsum("fim,m,fjm->ijf", unmixing, heard, unmixing.conj())


def _blind(training: TrainingSet, talkers: int) -> Mwf:
    """Learn where any number of talkers are, the loudest first."""
    stft, low = _transform(training, _BLIND_HERTZ, 4)
    spectra = stft.analyse(training.signal, low)
    spectra = spectra[:, :: -(-spectra.shape[1] // _MOST_FRAMES)]
    whitener, unwhitener = _whitener(spectra, training.microphones)
    white = apply_matrices(whitener, spectra)
    seen = Observations.of(white, training.rate / stft.size)
    covariances, belief = fit_blindly(
        seen, talkers, unwhitener, training.settings.seed, _BLIND_STEPS
    )
    loudness = np.einsum("fkt,tf->k", belief.posteriors, power(spectra[training.reference]))
    return Mwf(
        rate=training.rate,
        stft=stft,
        whitener=whitener,
        covariances=m_step(seen, belief)[:, :, np.argsort(-loudness, kind="stable")],
        taps=_taps(spectra, white),
        rests=np.ones((talkers, len(spectra), len(whitener)), np.float32),
        focus=explained(seen, covariances),
    )


def _transform(training: TrainingSet, hertz: float, overlap: int) -> tuple[Stft, slice]:
    """Return the mixture's STFT, and its bins up to a frequency."""
    rate = training.rate
    size = fast_size(min(_WINDOW_SECONDS * rate, training.signal.shape[1] / _FEWEST_WINDOWS))
    return Stft(size, size // overlap), slice(int(hertz * size / rate) + 1)


def _whitener(microphones: Spectrogram, kept: list[int]) -> tuple[Matrices, Matrices]:
    """Return the whitener of the kept microphones, as one of them all, and its inverse."""
    whitener, unwhitener = whitening(covariance(microphones[kept]), len(kept))
    wide = np.zeros((len(whitener), len(kept), len(microphones)), complex)
    wide[..., kept] = whitener
    return wide, unwhitener


def _taps(microphones: Spectrogram, white: Spectrogram) -> Array:
    """Return the least-squares fit of each microphone by the whitened channels."""
    cross = white.transpose(2, 0, 1) @ hermitian(microphones.transpose(2, 0, 1))
    return np.linalg.solve(covariance(white), cross / white.shape[1]).conj().transpose(2, 1, 0)
