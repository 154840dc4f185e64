"""Measures of separated outputs that need no reference signals.

Separated sources seldom sound at the same time and frequency. Outputs that still share a source
rise and fall together. scripts/benchmarks/bench_field.py counts how often the warning is right.
"""

from itertools import combinations

import numpy as np

from cbss.signal import Signal, power
from cbss.signal.geometry import SPEECH_HERTZ, VOICE_HERTZ, long_stft, short_stft
from cbss.signal.matrices import covariance

_CHANCE = 2  # Over the number of frames: the coherence of two unrelated voices.
_DRIFT_FRAMES, _FEWEST_BLOCKS = 6, 15
_DRIFT = 0.018  # Of the coherence. Chance, turns and the rest of a clock's drift give up to 0.011.
FAILED_BELOW = 0.43  # Above one talker alone and unaligned ICA, and below nearly all good runs.


def contrast(sources: Signal, rate: int) -> float:
    """Return 1 less the likeness of the two most alike sources' magnitude spectrograms.

    It is 0 for copies, about 0.2 for steady noises, and 1 for sources that never overlap.
    """
    if len(sources) < 2:
        return 1.0
    band = (stft := short_stft(rate)).band(rate, VOICE_HERTZ[0], rate)
    magnitudes = np.array([np.abs(stft.analyse(source, band)) for source in sources])
    products = np.einsum("itf,jtf->ijf", magnitudes, magnitudes).astype(float)
    norms = np.sqrt(np.einsum("iif->if", products))
    likeness = (products.sum(axis=2) + 1e-300) / (norms @ norms.T + 1e-300)
    return float(np.clip(1 - likeness[np.triu_indices(len(sources), 1)].max(), 0, 1))


def leakage(sources: Signal, rate: int) -> float:
    """Return the share of the power that is, bin by bin, a copy of a louder source."""
    stft = long_stft(rate)
    spectra = stft.analyse(sources, stft.band(rate, SPEECH_HERTZ[0], rate))
    spread = covariance(spectra)
    levels, (first, second) = np.einsum("fii->fi", spread).real, np.triu_indices(len(sources), 1)
    shared = power(spread[:, first, second]) / np.maximum(levels[:, first], levels[:, second])
    chance = np.minimum(levels[:, first], levels[:, second]) * _CHANCE / spectra.shape[1]
    return float((shared - chance).sum() / levels.sum())


def drifts(sources: Signal, rate: int) -> bool:
    """Say whether the leak between two outputs keeps its phase for a second, but no longer.

    A fixed filter leaves such a leak of somebody who moves.
    """
    stft = long_stft(rate)
    phasors = np.sign(stft.analyse(sources, stft.band(rate, *VOICE_HERTZ)))
    count = phasors.shape[1] // _DRIFT_FRAMES
    if count < _FEWEST_BLOCKS or not phasors.size:
        return False
    blocks = phasors[:, : count * _DRIFT_FRAMES].reshape(len(sources), count, _DRIFT_FRAMES, -1)
    for a, b in combinations(blocks, 2):
        leaks = (a * b.conj()).mean(axis=1)
        near, far = (np.vdot(leaks, np.roll(leaks, lag, 0)).real for lag in (1, count // 3))
        if near - far > _DRIFT * leaks.size:
            return True
    return False
