"""Loudness by ITU-R BS.1770, in loudness units relative to full scale (LUFS)."""

from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import sosfilt

from cbss.signal import Array, Signal
from cbss.signal.levels import frame_power
from cbss.signal.streams import rechunk

FRAMES_PER_SECOND = 40
STEP_FRAMES, BLOCK_FRAMES = 4, 16  # The standard's blocks last 400 ms, and start every 100 ms.
RELATIVE_GATE = 0.1  # Blocks with less than this share of the mean power do not count.
_OFFSET_DB, _ABSOLUTE_GATE_LUFS = -0.691, -70
# The analogue filters behind the standard's coefficients for 48 kHz: hertz, Q and decibels.
_SHELF, _HIGH_PASS = (1681.974450955533, 0.7071752369554196, 3.999843853973347), (38.135, 0.50033)


def frame_size(rate: int) -> int:
    """Return the samples in one frame."""
    return round(rate / FRAMES_PER_SECOND)


def k_weighting(rate: int) -> Array:
    """Return the two second-order sections that imitate the head and cut off rumble."""
    hertz, q, decibels = _SHELF
    k = np.tan(np.pi * min(hertz / rate, 0.45))  # At a very low rate the shelf is out of the band.
    high = 10 ** (decibels / 20)
    middle = np.sqrt(high) * k / q
    poles = _poles(k, q)
    shelf = np.array([high + middle + k * k, 2 * (k * k - high), high - middle + k * k, *poles])
    hertz, q = _HIGH_PASS
    low_poles = _poles(np.tan(np.pi * hertz / rate), q)
    return np.array([shelf / poles[0], [1, -2, 1, *(low_poles / low_poles[0])]])


def _poles(k: float, q: float) -> Array:
    return np.array([1 + k / q + k * k, 2 * (k * k - 1), 1 - k / q + k * k])


def weighted_powers(blocks: Iterable[Signal], rate: int) -> Array:
    """Return the K-weighted power in each frame, summed over the channels."""
    sections, size, state = k_weighting(rate), frame_size(rate), None
    powers = [np.zeros(0, np.float32)]
    for chunk in rechunk(blocks, size * FRAMES_PER_SECOND):
        state = np.zeros((len(sections), len(chunk), 2)) if state is None else state
        weighted, state = sosfilt(sections, chunk, zi=state)
        state[np.abs(state) < 1e-100] = 0  # In silence it would decay into slow subnormal numbers.
        powers.append(frame_power(weighted, size).sum(axis=0).astype(np.float32))
    return np.concatenate(powers)


def block_powers(frames: Array) -> Array:
    """Return the mean power in each of the standard's blocks. A shorter sound is one block."""
    windows = sliding_window_view(frames, min(BLOCK_FRAMES, len(frames)))
    return windows[::STEP_FRAMES].mean(axis=1, dtype=float)


def gated_mean(blocks: Array) -> float:
    """Return the mean power of the blocks that pass the relative gate."""
    return float(blocks[blocks >= RELATIVE_GATE * blocks.mean()].mean())


def integrated_loudness(frames: Array) -> float:
    """Return the LUFS of a whole sound from its `weighted_powers`. Silence has minus infinity."""
    blocks = block_powers(frames)
    audible = blocks[blocks > power_at(_ABSOLUTE_GATE_LUFS)]
    return _OFFSET_DB + 10 * float(np.log10(gated_mean(audible))) if len(audible) else -np.inf


def power_at(lufs: float) -> float:
    """Return the K-weighted power that has this loudness."""
    return float(10 ** ((lufs - _OFFSET_DB) / 10))
