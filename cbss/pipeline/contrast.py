"""How well a run separated, judged without references.

Separated sources seldom sound at the same time and frequency. Outputs that still share a source
rise and fall together. scripts/bench_contrast.py measures how well this follows the true SIR.
"""

import numpy as np

from cbss.signal import Signal
from cbss.signal.stft import Stft
from cbss.signal.windows import fast_size

_WINDOW_SECONDS = 0.064  # Where speech is sparsest.
_FAILED_BELOW = 0.43  # Above one talker alone and unaligned ICA, and below nearly all good runs.
_FAINT_DB = 20  # One talker in a dry room leaves only hiss, which is unlike speech but no source.


def contrast(sources: Signal, rate: int) -> float:
    """Return 1 less the likeness of the two most alike sources' magnitude spectrograms.

    It is 0 for copies, about 0.2 for steady noises, and 1 for sources that never overlap.
    """
    size = fast_size(_WINDOW_SECONDS * rate)
    magnitudes = np.abs(Stft(size, size // 2).analyse(sources))
    products = np.einsum("itf,jtf->ijf", magnitudes, magnitudes).astype(float)
    norms = np.sqrt(np.einsum("iif->if", products))
    likeness = (products.sum(axis=2) + 1e-300) / (norms @ norms.T + 1e-300)
    return float(np.clip(1 - likeness[np.triu_indices(len(sources), 1)].max(), 0, 1))


def failure_warnings(sources: Signal, score: float) -> list[str]:
    """Return a warning if these sources, with this contrast, look like a failed run."""
    levels = sources.std(axis=1)
    if score < _FAILED_BELOW:
        sign = f"its contrast is {score:.2f}, below {_FAILED_BELOW}"
    elif levels.min() < levels.max() * 10 ** (-_FAINT_DB / 20):
        sign = f"the last source is over {_FAINT_DB} dB below the first"
    else:
        return []
    return [
        f"the separation probably failed: {sign}; "
        "check the number of sources, and that they do not move"
    ]
