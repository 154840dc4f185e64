"""Score a result on a conversation as a listener would."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d
from scipy.optimize import linear_sum_assignment

from cbss.signal import Array
from cbss.signal.spans import covered
from scripts.scoring.field import sdr

Diarization = Sequence[Sequence[tuple[float, float]]]  # Each talker's starts and stops.

_STEP, _COLLAR, _MARGIN = 0.01, 25, 50  # Seconds, and steps.
_MOST_DB = 40


@dataclass(frozen=True, eq=False, kw_only=True)
class Truth:
    """A recording (microphone, sample), and its talkers: their turns, and maybe their sound."""

    mixture: Array
    rate: int
    turns: Diarization
    is_close: bool
    references: Array | None = None

    def speaking(self, turns: Diarization) -> Array:
        """Say who speaks in each step."""
        times = (np.arange(self.mixture.shape[1] // round(_STEP * self.rate)) + 0.5) * _STEP
        rows = [covered(np.reshape(own, (-1, 2)), times) for own in turns]
        return np.array(rows, bool).reshape(-1, len(times))

    def levels(self, sound: Array) -> Array:
        """Return the power over a tenth of a second, in each step."""
        size = round(_STEP * self.rate)
        steps = sound[:, : sound.shape[1] // size * size].reshape(len(sound), -1, size)
        return uniform_filter1d(np.square(steps).mean(axis=2), 10, axis=1).clip(1e-20)

    def score(self, tracks: Array, labels: Diarization | None = None) -> dict[str, float]:
        """Return the figures that docs/benchmarks.md defines, each as a mean over the talkers."""
        speaking, count = self.speaking(self.turns), len(self.turns)
        raw = self.mixture[:count] if self.is_close else self.mixture[[0] * count]
        heard, voices = self._matched(tracks, speaking), speaking.sum(axis=0)
        has_track, figures = heard.any(axis=1), {}
        if self.references is not None:
            figures["gain"] = (self._gains(heard, raw, 1.0) * has_track).mean()
            if (is_spoken_over := (speaking & (voices > 1)).sum(axis=1) > _MARGIN).any():
                steps = np.arange(raw.shape[1]) / self.rate / _STEP - 0.5
                both = np.interp(steps, range(len(voices)), uniform_filter1d(1.0 * (voices > 1), 5))
                gains = self._gains(heard, raw, both) * has_track
                figures["overlap"] = gains[is_spoken_over].mean()

        quiet, lost = [], []
        wanted = self.levels(raw if self.references is None else self.references)
        for own, made, right in zip(speaking, self.levels(heard), wanted, strict=True):
            if (is_other := (voices > 0) & ~maximum_filter1d(own, 2 * _MARGIN + 1)).any():
                ratio = made[own].mean() / np.quantile(made[is_other], 0.9)
                quiet.append(min(10 * np.log10(ratio), _MOST_DB))
            is_said = minimum_filter1d(own, 3) & (right > 0.03 * np.quantile(right[own], 0.95))
            is_said &= (voices == 1) | (self.references is not None)
            lost.append(100 * np.mean(made[is_said] < right[is_said] / 10))
        figures |= {"quiet": np.mean(quiet)} if quiet else {}
        figures["lost"] = np.mean(lost)
        if labels is not None:
            figures["labels"] = self.label_error(labels)
            figures["count"] = 100.0 * (len(tracks) == count)
        return {name: float(value) for name, value in figures.items()}

    def label_error(self, labels: Diarization) -> float:
        """Return the diarization error in percent, with overlaps and a collar."""
        truth, said = self.speaking(self.turns), self.speaking(labels)
        is_scored = ~maximum_filter1d(np.diff(truth, prepend=False).any(axis=0), 2 * _COLLAR + 1)
        truth, said = truth[:, is_scored], said[:, is_scored]
        shared = truth.astype(float) @ said.T
        right = shared[linear_sum_assignment(shared, maximize=True)].sum()
        voices = np.maximum(truth.sum(axis=0), said.sum(axis=0)).sum()
        return float(100 * (voices - right) / truth.sum())

    def _matched(self, tracks: Array, speaking: Array) -> Array:
        """Return a track for each talker, or silence. Close microphones keep their order."""
        heard = np.zeros((len(speaking), tracks.shape[1]))
        fits = np.eye(len(speaking), len(tracks))
        if not self.is_close and self.references is None:
            fits = speaking @ self.levels(tracks).T
        elif not self.is_close and self.references is not None:
            fits = sdr(tracks, self.references)
        talkers, chosen = linear_sum_assignment(fits, maximize=True)
        heard[talkers] = tracks[chosen]
        return heard

    def _gains(self, heard: Array, raw: Array, weights: Array | float) -> Array:
        assert self.references is not None
        taps = round(0.032 * self.rate)
        after, before = (
            sdr(sound * weights, self.references * weights, taps).diagonal().clip(-20, _MOST_DB)
            for sound in (heard, raw)
        )
        return after - before
