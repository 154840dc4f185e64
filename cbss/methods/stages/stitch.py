"""Put right the runs of low bins that `align` left in a wrong order.

Inside such a run the bins agree with each other, so no single one wants to move, and one strong
harmonic in the wrong source costs several dB. Here every run is weighed as a whole: what distant
bins say of its order, against the cost of the seams at its two ends.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from cbss.methods.cues import activity_of, expected_phases, phase_differences, standardised
from cbss.methods.problem import Estimate, Problem, Step
from cbss.methods.scaling import project_back
from cbss.methods.stages.base import Stage
from cbss.signal import Array, Matrices, Signal, power
from cbss.signal.geometry import SPEECH_HERTZ, short_stft
from cbss.signal.matrices import apply_matrices, hermitian
from cbss.signal.outer import output_powers
from cbss.signal.smoothing import moving_average

_BLOCK_HERTZ = 4.0  # Bins within this are ordered together.
_NEAR, _FAR = 160.0, 1200.0  # Widths in Hz. What is near may be part of the same mistake.
_MOST_SOURCES = 4  # The loudest. All their orders are tried.
_ENOUGH_SECONDS = 10  # Less sound holds so few onsets that they count for less.
# How much each cue counts. All but the first were fitted to the true orders in sixty mixtures.
_ONSETS, _ACTIVITY, _DIRECTION, _SEAM = 14.0, 1.8, 1.3, 15.0


@dataclass(frozen=True)
class Stitch(Stage):
    """Find the best order for all low bins at once, by dynamic programming."""

    name = "stitch"
    only_reorders = True
    iterations: int = 1

    def run(self, problem: Problem, start: Estimate | None) -> Iterator[Step]:
        """Reorder the rows, yielding the share of bins that move."""
        whitened, estimate = problem.begin(start, kind=None)
        stft, length = estimate.basis.stft, problem.signal.shape[1]
        hertz = problem.rate / stft.size
        while True:
            powers = output_powers(estimate.demixing, whitened.products)
            mixing = estimate.mixing()
            rows = project_back(estimate.demixing, mixing, problem.reference)
            heard = stft.synthesise(apply_matrices(rows, whitened.spectrogram), length)
            onsets = likeness_of_onsets(heard, problem.rate, hertz)
            orders = stitched_orders(powers, mixing, hertz, onsets)
            demixing = np.take_along_axis(estimate.demixing, orders[..., None], axis=1)
            estimate = Estimate(estimate.basis, demixing)
            yield estimate, float((orders != np.arange(problem.sources)).any(axis=1).mean())


def stitched_orders(
    powers: Array, mixing: Matrices, hertz: float, onsets: Array | None = None
) -> Array:
    """Return the orders (bin, source) for outputs with these powers (bin, output, frame)."""
    result = np.tile(np.arange(powers.shape[1]), (len(powers), 1))
    size = min(max(round(_BLOCK_HERTZ / hertz), 1), len(powers))
    low = slice(max(min(len(powers), int(SPEECH_HERTZ[1] / hertz)) // size, 1) * size)
    levels = (power(mixing[low]).sum(axis=1) * powers[low].mean(axis=2)).sum(axis=0)
    loud = np.sort(np.argsort(-levels, kind="stable")[:_MOST_SOURCES])
    activity = activity_of(powers[low].copy(), mixing[low])[:, loud]
    scores = _ACTIVITY * _likeness_to_far_bins(activity, hertz)
    scores += _DIRECTION * _likeness_of_direction(mixing[..., loud], hertz)[low]
    if onsets is not None:
        scores += _ONSETS * onsets[low, loud[:, None], loud]
    scores, activity = (
        values.reshape(-1, size, *values.shape[1:]).mean(axis=1) for values in (scores, activity)
    )
    activity = standardised(activity)
    links = np.maximum(activity[:-1] @ activity[1:].swapaxes(1, 2), 0) ** 2
    orders = best_path(scores * (hertz * size / _BLOCK_HERTZ), _SEAM * links)
    result[low, loud] = loud[np.repeat(orders, size, axis=0)]
    return result


def best_path(scores: Array, links: Array) -> Array:
    """Return the orders (block, source) with the highest total, by Viterbi's method.

    `scores` is (block, source, output), and `links` (block, output, next block's output).
    """
    rows = np.arange(scores.shape[1])
    orders = np.array(list(permutations(rows)))
    gains = scores[:, rows, orders].sum(axis=2)
    seams = sum(links[:, column[:, None], column] for column in orders.T)
    totals, choices = gains[0], []
    for seam, gain in zip(np.asarray(seams), gains[1:], strict=True):
        tries = totals[:, None] + seam
        choices.append(tries.argmax(axis=0))
        totals = tries.max(axis=0) + gain
    path = [totals.argmax()]
    for choice in reversed(choices):
        path.append(choice[path[-1]])
    return orders[path[::-1]]


def likeness_of_onsets(outputs: Signal, rate: float, hertz: float) -> Array:
    """Return how far each output rises with each source's far bins, in the low bins.

    A window that holds the room blurs the syllables. Through a short one, they tell whose a
    harmonic is.
    """
    coarse = rate / (stft := short_stft(rate)).size
    spectra = stft.analyse(outputs, slice(int(SPEECH_HERTZ[1] / coarse) + 2))
    powers = np.ascontiguousarray(power(spectra).transpose(2, 0, 1))
    levels = np.log(powers + 1e-3 * powers.mean(axis=2, keepdims=True) + 1e-20)
    rises = np.maximum(np.diff(levels), 0)  # The room's echo hides the falls.
    nearest = np.rint(np.arange(int(SPEECH_HERTZ[1] / hertz) + 1) * hertz / coarse).astype(int)
    likeness = _likeness_to_far_bins(standardised(rises), coarse).take(nearest, 0, mode="clip")
    return likeness * min(outputs.shape[1] / rate / _ENOUGH_SECONDS, 1)


def _likeness_to_far_bins(activity: Array, hertz: float) -> Array:
    far, near = (int(width / hertz) | 1 for width in (_FAR, _NEAR))
    around = moving_average(activity, far) * far - moving_average(activity, near) * near
    return standardised(around) @ activity.swapaxes(1, 2)


def _likeness_of_direction(mixing: Array, hertz: float) -> Array:
    """Return the direction cue over the sources' spread, which is tiny in the low bins."""
    phases = phase_differences(mixing)
    expected = np.sign(expected_phases(phases, int(2 * _FAR / hertz) | 1))
    deviations = (own - own.mean(axis=1, keepdims=True) for own in (phases, expected))
    spread = sum(power(own).mean(axis=(1, 2)) for own in deviations)
    spread = moving_average(np.asarray(spread), int(_NEAR / 4 / hertz) | 1) + 1e-4
    return (expected @ hermitian(phases)).real / (phases.shape[2] * spread)[:, None, None]
