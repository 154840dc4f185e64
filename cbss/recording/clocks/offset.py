"""Rough lags between two recordings, from their onsets. They are proposals, to be verified."""

import numpy as np

from cbss.recording.clocks.sketch import ONSET_HOP, Sketch
from cbss.signal.windows import fast_size

_PROBE_STEPS, _MOST_PROBES = 1200, 32  # Of 10 ms. A longer probe would be smeared by drift.
_POOL_STEPS = 100  # Probes agree if their lags lie within about this.
_CHANCE = 3.0  # Deviations.
_PROPOSALS = 3


def proposals(first: Sketch, other: Sketch) -> list[tuple[int, int]]:
    """Return likely places in the first sketch, each with its lag in the other, in samples."""
    steps, other_steps = first.onsets.shape[1], other.onsets.shape[1]
    width = min(_PROBE_STEPS, steps, other_steps)
    count = min(2 * other_steps // width - 1, _MOST_PROBES)
    size = fast_size(1.1 * (steps + width) + 16)
    spectra = np.fft.rfft(first.onsets, size, norm="ortho")
    pools = (steps + other_steps) // _POOL_STEPS + 2
    starts = np.linspace(0, other_steps - width, count).astype(int)
    peaks, places = np.zeros((count, pools)), np.zeros((count, pools), int)
    for row, start in enumerate(starts):
        probe = np.fft.rfft(other.onsets[:, start : start + width], size, norm="ortho")
        match = np.roll(np.fft.irfft((spectra * probe.conj()).sum(axis=0), size), width)
        match = match[: steps + width]
        by_lag = np.zeros((pools, _POOL_STEPS), np.float32)
        by_lag.ravel()[other_steps - width - start :][: len(match)] = match / (match.std() + 1e-30)
        peaks[row], places[row] = by_lag.max(axis=1), by_lag.argmax(axis=1)

    pairs = np.maximum(peaks[:, :-1], peaks[:, 1:])
    votes, found = (np.maximum(pairs - _CHANCE, 0) ** 1.5).sum(axis=0) + pairs.max(axis=0), []
    for _ in range(_PROPOSALS):
        best = int(votes.argmax())
        votes[max(best - 1, 0) : best + 2] = 0
        row, side = divmod(int(peaks[:, best : best + 2].argmax()), 2)
        lag = other_steps - (best + side) * _POOL_STEPS - int(places[row, best + side])
        found.append(((int(starts[row]) + width // 2 - lag) * ONSET_HOP, lag * ONSET_HOP))
    return found


def lag_within(first: Sketch, other: Sketch, samples: range, within: range) -> float | None:
    """Return the lag at which these samples' onsets match best, `within` some of the other's."""
    start, lowest = max(samples.start, 0) // ONSET_HOP, max(within.start, 0) // ONSET_HOP
    probe = first.onsets[:, start : start + len(samples) // ONSET_HOP]
    around = other.onsets[:, lowest : max(within.stop, 0) // ONSET_HOP]
    if not (probe.size and around.size):
        return None
    size = fast_size(1.1 * (around.shape[1] + probe.shape[1]) + 16)
    spectra = (np.fft.rfft(part, size, norm="ortho") for part in (around, probe))
    match = np.fft.irfft((next(spectra) * next(spectra).conj()).sum(axis=0), size)
    shift = (int(match.argmax()) + probe.shape[1]) % size - probe.shape[1]
    return (lowest + shift - start) * ONSET_HOP
