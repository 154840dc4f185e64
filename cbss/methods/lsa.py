"""The log-spectral amplitude (LSA) estimator of Ephraim and Malah (1985), against steady noise."""

import numpy as np

from cbss.signal import Array
from cbss.signal.smoothing import moving_average

_MEMORY = 0.95  # Of the decision-directed signal-to-noise ratio (SNR), from frame to frame.
_PRESENT = (0.7, 0.95)  # The mean of log(1 + ratio) in a moment of speech. Steady noise has 0.6.
_NEAR_FRAMES = 63  # Half a second.


def lsa_gains(ratios: Array, floor: float) -> Array:
    """Return gains from `floor` to 1 for each point's power over the noise's, (frame, bin)."""
    # As in Cohen's OM-LSA, a pause gets the floor. Soft sounds near a word must not.
    presence = np.interp(moving_average(np.log1p(ratios).mean(axis=1), 9), _PRESENT, (0, 1))
    presence = np.minimum(8 * moving_average(presence, _NEAR_FRAMES), 1)
    gains, excess = np.ones_like(ratios), (1 - _MEMORY) * np.maximum(ratios - 1, 0) + floor**2 / 4
    speech = np.zeros_like(ratios[0])
    for n in np.flatnonzero(presence):
        prior = _MEMORY * speech + excess[n]
        wiener = prior / (1 + prior)
        v = np.minimum(wiener * ratios[n] + 1e-6, 50)
        # The root is exp(E₁(v) / 2) to within 1 %, at a fraction of the cost.
        gain = np.minimum(wiener * np.sqrt(1 + 0.5615 / v * np.exp(-0.83 * v)), 1)
        speech, gains[n] = gain**2 * ratios[n], np.maximum(gain / floor, 1) ** float(presence[n])
    return floor * gains
