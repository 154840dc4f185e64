"""How the priors of a cACGMM are tied together. Tying across bins keeps the classes in one order.

A tying pools the posteriors over groups of neighbouring bins, which gives each class's *shares*
(group, class, frame). From those it makes the priors, which need not sum to one.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from cbss.signal import Array
from cbss.signal.geometry import SPEECH_HERTZ
from cbss.signal.smoothing import moving_average

_NEARBY_HERTZ = 125
_LEAST_PRIOR = 1e-4
_GUESS_WEIGHT = 0.3  # Of an outside guess in the priors. The model's own shares have the rest.


@dataclass(frozen=True, eq=False, kw_only=True)
class Tying(ABC):
    """Each `group` of bins has one prior. An E-step first refines the priors `rounds` times."""

    group: int = 1
    rounds: int = 0

    @abstractmethod
    def priors(self, shares: Array) -> Array:
        """Return the priors for some shares. They broadcast to the shares' shape."""

    def pooled(self, posteriors: Array) -> Array:
        """Return the mean over each group of bins."""
        if self.group == 1:
            return posteriors
        return posteriors.reshape(-1, self.group, *posteriors.shape[1:]).sum(axis=1) / self.group

    def counted(self, scales: Array) -> Array:
        """Zero the `scales` (group, bin, frame) of the points that belong to no class."""
        return scales


class PerBin(Tying):
    """A prior for each bin that does not change in time. It leaves the bins in any order."""

    def priors(self, shares: Array) -> Array:
        """Return each class's mean share of the bin, drawn towards even shares."""
        return shares.mean(axis=2, keepdims=True) + 1 / shares.shape[1]


@dataclass(frozen=True, eq=False, kw_only=True)
class AcrossBins(Tying):
    """A class is likely where it is active in the bins nearby, and in the rest of the frame."""

    hertz: float  # Between bins.
    frame_weight: float = 1.0  # Beside 1 for the bins nearby.
    guess: Array | None = None  # Shares from outside the model, which keep a vote.

    def priors(self, shares: Array) -> Array:
        """Return the shares of the bins nearby, plus those of the whole speech band."""
        hertz = self.hertz * self.group
        if self.guess is not None:
            shares = (1 - _GUESS_WEIGHT) * shares + _GUESS_WEIGHT * self.guess
        priors = moving_average(shares, int(_NEARBY_HERTZ / hertz) | 1)
        priors += self.frame_weight * frame_shares(shares, hertz) + _LEAST_PRIOR
        return priors


@dataclass(frozen=True, eq=False, kw_only=True)
class PerFrame(Tying):
    """One prior for all bins of a frame, so `group` is all bins. Only points in `mask` count."""

    mask: Array  # (bin, frame)

    def priors(self, shares: Array) -> Array:
        """Return each class's number of points, averaged with the frames on either side."""
        return moving_average(shares * self.group, 3, axis=2) + 0.01

    def counted(self, scales: Array) -> Array:
        """Zero the scales outside the mask."""
        scales *= self.mask
        return scales


def frame_shares(shares: Array, hertz: float) -> Array:
    """Return each class's share of the speech band, (class, frame)."""
    return shares[speech_band(hertz)].mean(axis=0)


def speech_band(hertz: float) -> slice:
    """Return the bins that say who is active in a frame."""
    return slice(int(SPEECH_HERTZ[0] / hertz), int(SPEECH_HERTZ[1] / hertz) + 1)
