"""Up to about a minute of a recording, in memory. All learning and measuring is done on these."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cbss.signal import Array, Signal
from cbss.signal.decimation import lowered
from cbss.signal.levels import frame_power
from cbss.signal.spans import STEP

_SOUNDING, _MUTED = 0.1, 1e-5  # Shares of a microphone's mean power.


@dataclass(frozen=True, eq=False)
class Excerpts:
    """Pieces of a recording, joined into one `signal` and divided by `scale`."""

    signal: Signal
    times: Array  # For each frame of `STEP` seconds, its time in the recording.
    rate: int
    limit: float = np.inf  # The most seconds that were asked for.
    peak: float = 1.0  # All channels were divided by this,
    gains: Array | None = None  # and close microphones also by these, (channel, 1).

    @property
    def seconds(self) -> float:
        """The length of the signal."""
        return self.signal.shape[1] / self.rate

    @property
    def scale(self) -> Array:
        """All that each channel was divided by, (channel, 1)."""
        gains = np.ones((len(self.signal), 1)) if self.gains is None else self.gains
        return np.asarray(self.peak * gains, np.float32)

    def scaled(self, peak: float, gains: Array | None = None) -> Self:
        """Divide excerpts that are still at the recording's own level."""
        result = replace(self, peak=peak, gains=gains)
        return replace(result, signal=np.divide(self.signal, result.scale))

    def normalised(self) -> Self:
        """Scale excerpts that are still at the recording's own level to a peak of one."""
        return self.scaled(float(np.abs(self.signal).max(initial=0)) or 1.0)

    def levelled(self, microphones: list[int]) -> Self:
        """Bring microphones to one level, so that their gain settings do not affect the result."""
        if not microphones:
            return self
        levels = frame_power(self.signal[microphones], STEP * self.rate)
        shares = levels / levels.mean(axis=1, keepdims=True)
        is_heard = (shares.max(axis=0) > _SOUNDING) & (shares > _MUTED)
        logs = (np.log(levels + 1e-40) * is_heard).sum(axis=1) / is_heard.sum(axis=1)
        gains = np.ones((len(self.signal), 1), np.float32)
        gains[microphones, 0] = np.exp(logs / 2)
        gains *= np.abs(self.signal[microphones] / gains[microphones]).max()
        return replace(self, signal=np.divide(self.signal, gains), gains=gains)

    def downsampled(self, factor: int) -> Self:
        """Return the low band, at the rate divided by `factor`."""
        return replace(self, signal=lowered(self.signal, factor), rate=self.rate // factor)
