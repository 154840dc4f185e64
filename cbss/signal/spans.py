"""Spans of time, (span, start and stop), and the flags that they stand for."""

import numpy as np

from cbss.signal import Array

STEP = 0.032  # Seconds: how finely turns are looked at.

Spans = list[tuple[float, float]]


def runs(flags: Array, bridge: int = 0) -> list[tuple[int, int]]:
    """Return the start and stop of each run of true flags, joined over `bridge` false ones."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    is_break = edges[1:, 0] - edges[:-1, 1] > bridge
    starts, stops = np.append(edges[:1, 0], edges[1:, 0][is_break]), edges[:-1, 1][is_break]
    return list(zip(starts.tolist(), [*stops.tolist(), *edges[-1:, 1].tolist()], strict=True))


def covered(spans: Array, times: Array, before: float = 0, after: float = 0) -> Array:
    """Say of each time whether it is in a span, or within the margins of one. Spans may overlap."""
    begun = np.searchsorted(np.sort(spans[:, 0]) - before, times, "right")
    return begun > np.searchsorted(np.sort(spans[:, 1]) + after, times, "right")
