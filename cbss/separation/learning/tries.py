"""`tries`: run the solver with several windows, and keep in each band what separated best.

Bass wants a longer window than drums do, and a run that errs in one band is right in the next.
"""

from dataclasses import replace

import numpy as np

from cbss.methods.stages import Pds, Stage
from cbss.separation.learning.training import TrainingSet
from cbss.settings.limits import SMALLEST_WINDOW
from cbss.signal import Matrices, Signal
from cbss.signal.assignment import best_orders
from cbss.signal.geometry import long_stft
from cbss.signal.smoothing import moving_average
from cbss.signal.stft import TightStft

# For each try: the divisor of the solver's window, and the factor of the source model's window.
_VIEWS = ((1, 1.0), (2, 2.0), (1, 2.0), (1, 0.5))
_JUDGING_BINS = 7
_SHARPNESS = 30  # A try whose sources are 2 % less sparse counts about half.


def variants(training: TrainingSet) -> list[TrainingSet]:
    """Return the training set of each try. The first is the given one."""
    settings, stft, sets = training.settings, training.stft, []
    for n, (divisor, factor) in enumerate(_VIEWS[: settings.tries]):
        is_uneven = stft.size % (2 * divisor) or stft.hop % divisor
        fits = not is_uneven and stft.size > 2 * SMALLEST_WINDOW
        own = TightStft(stft.size // divisor, stft.hop // divisor, stft.shape) if fits else stft
        stages = tuple(_seen_through(stage, factor) for stage in settings.stages)
        changed = replace(settings, stages=stages, seed=(settings.seed + n) % 2**32)
        sets.append(replace(training, stft=own, settings=changed))
    return sets


def _seen_through(stage: Stage, factor: float) -> Stage:
    if isinstance(stage, Pds) and stage.model_window_ms:
        return replace(stage, model_window_ms=min(max(stage.model_window_ms * factor, 1), 1e4))
    return stage


def best_blend(tries: list[Matrices], outputs: list[Signal], rate: int) -> Matrices:
    """Blend filters that give these outputs, in each band by how sparse the outputs are."""
    stft = long_stft(rate, overlap=4)
    sums = [sum(np.abs(stft.analyse(y)).sum(axis=0, dtype=float) for y in own) for own in outputs]
    sizes = moving_average(np.array(sums), _JUDGING_BINS, axis=1) + 1e-30
    weights = (sizes.min(axis=0) / sizes) ** _SHARPNESS
    places = np.linspace(0, stft.bins - 1, len(tries[0]))
    blend = np.zeros_like(tries[0])
    for rows, own, share in zip(tries, outputs, weights / weights.sum(axis=0), strict=True):
        order = best_orders((outputs[0] @ own.T)[None])[0]
        blend += np.interp(places, np.arange(stft.bins), share)[:, None, None] * rows[:, order]
    return blend
