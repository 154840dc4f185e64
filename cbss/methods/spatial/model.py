"""A learned cACGMM at work: each class's variance at each point, for the Wiener filter."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from cbss.methods.spatial.cacgmm import Cacgmm, Likelihoods, Observations, adapted, e_step, fit
from cbss.methods.spatial.gss import fit_guided, with_missed_words
from cbss.methods.spatial.power_prior import PowerPrior, powers_by_bin
from cbss.methods.spatial.tying import AcrossBins
from cbss.signal import Array, Matrices, Spectrogram
from cbss.signal.matrices import apply_matrices
from cbss.signal.smoothing import moving_average

_SMOOTHING_BINS = 13
_BLIND_ROUNDS = 5  # Without a guess, the priors start even.


@dataclass(frozen=True, eq=False)
class Inference:
    """What the model makes of some seconds. Talkers who are silent in all of them are left out."""

    white: Spectrogram  # The whitened channels.
    classes: Array  # The numbers of the classes that the arrays below have.
    activity: Array  # (talker, frame)
    covariances: Array
    variances: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class SpatialModel:
    """A class for each talker, and with a `prior` one more for the noise."""

    hertz: float  # Between bins.
    whitener: Matrices
    covariances: Array  # Of the whitened channels. Their scale says how much was heard of each.
    prior: PowerPrior | None = None
    adapts: bool = False  # The talkers move, so the classes are fitted anew to every few seconds.

    @property
    def talkers(self) -> int:
        """The number of classes that are talkers."""
        return self.covariances.shape[2] - (self.prior is not None)

    @property
    def is_guided(self) -> bool:
        """Whether turns say when each talker may sound."""
        return bool(self.prior and self.prior.is_guided)

    def log_likelihood(self, channels: Spectrogram) -> float:
        """Return how much better than diffuse sound the classes explain a spectrogram."""
        white = apply_matrices(self.whitener, channels)
        return self._usual.log_likelihood(Observations.of(white, self.hertz))

    def infer(self, channels: Spectrogram, activity: Array) -> Inference:
        """Share the points among the classes. `activity` is (talker, frame), from 0 to 1."""
        white = apply_matrices(self.whitener, channels)
        observations = Observations.of(white, self.hertz)
        likelihoods = self._usual.likelihoods(observations)
        classes = np.arange(self.covariances.shape[2])
        model = self._usual
        if self.prior and self.is_guided:
            powers = powers_by_bin(channels)
            activity = with_missed_words(activity, self.prior, likelihoods, powers, self.hertz)
            # One talker always stays, so that the noise has a class to hand its excess to.
            is_kept = activity.max(axis=1) > 0 if activity.any() else classes[:-1] == 0
            classes, activity = classes[np.append(is_kept, True)], activity[is_kept]
            prior = self.prior.of_classes(is_kept)
            start = Likelihoods(likelihoods.values[:, classes], likelihoods.distances[:, classes])
            usual = self.covariances[:, :, classes]
            model, posteriors = fit_guided(observations, prior, usual, start, powers, activity)
        elif self.prior:
            guess = self.prior.first_guess(channels, activity)
            posteriors = e_step(likelihoods, guess, AcrossBins(hertz=self.hertz))
        else:
            tying = AcrossBins(hertz=self.hertz, rounds=_BLIND_ROUNDS)
            posteriors = e_step(likelihoods, np.ones_like(likelihoods.values), tying)
            if self.adapts:
                tying, m_step = AcrossBins(hertz=self.hertz), partial(adapted, self.covariances)
                model, posteriors = fit(observations, posteriors, _BLIND_ROUNDS, tying, m_step)

        variances = moving_average(posteriors.variances(observations), _SMOOTHING_BINS)
        variances[:, : len(activity)] *= activity > 0
        return Inference(white, classes, activity, model.covariances, variances)

    @cached_property
    def _usual(self) -> Cacgmm:
        return Cacgmm(self.covariances)
