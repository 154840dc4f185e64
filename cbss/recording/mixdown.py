"""Tell a recorder's mix file from a microphone's."""

from itertools import islice

import numpy as np

from cbss.recording.base import Recording
from cbss.signal.streams import rechunk

_STEPS_PER_SECOND, _MOST_STEPS = 10, 600  # Faders move little within a step.
_UNEXPLAINED = 3e-3  # A room never leaves so little.


def is_mixdown(suspect: Recording, tracks: Recording) -> bool:
    """Say whether, moment by moment, plain gains on the tracks give the suspect's channels."""
    steps = (
        rechunk(part.blocks(), max(suspect.rate // _STEPS_PER_SECOND, 1))
        for part in (suspect, tracks)
    )
    shares = []
    for mix, parts in islice(zip(*steps, strict=False), _MOST_STEPS):
        if (
            mix.shape[1] == parts.shape[1]
            and mix.any()
            and np.isfinite([mix.sum(), parts.sum()]).all()
        ):
            # Differences, since the low notes of two near microphones are alike too.
            wanted, given = (np.diff(samples.astype(float)).T for samples in (mix, parts))
            rest = wanted - given @ np.linalg.lstsq(given, wanted)[0]
            shares.append(np.vdot(rest, rest) / (np.vdot(wanted, wanted) + 1e-300))
    return bool(shares) and bool(np.quantile(shares, 0.25) < _UNEXPLAINED)
