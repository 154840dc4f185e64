"""Find the channels that carry something of their own."""

from dataclasses import dataclass

import numpy as np

from cbss.errors import InputError
from cbss.recording.findings import STRAYS
from cbss.recording.prepared import Prepared
from cbss.settings import limits
from cbss.signal import Array, Signal

# What a channel adds is nothing if it is 70 dB down, or 30 dB down and a steady hiss like
# dither. Two real microphones, however close, differ by something that follows the sound.
_NOTHING = 1e-7
_FAINT = 1e-3
_STEADY = 2.0  # Loud blocks over typical blocks, in power.
_BLOCK = 1024
_DEAD, _COPY = "is dead", "is a copy of"


@dataclass(frozen=True)
class Channels:
    """The usable channels and the reference among them, counted from 0, and what was dropped."""

    kept: list[int]
    reference: int
    warnings: list[str]
    microphones: list[int]  # The kept ones, and the dead.


def choose_channels(signal: Signal, reference: int, prepared: Prepared) -> Channels:
    """Drop dead, stray and duplicated channels. Of two copies, the reference stays."""
    signal = signal - signal.mean(axis=1, keepdims=True)
    gram = np.einsum("is,js->ij", signal, signal, dtype=float)
    strays = {fault.channel: fault for fault in prepared.faults if fault.is_stray}
    names = [number + 1 for number in prepared.numbers]
    kept: list[int] = []
    faults, dead = [], []
    for channel in sorted(range(len(signal)), key=lambda channel: channel != reference):
        fault = _fault(signal, gram, channel, kept, names)
        if channel in strays and not (fault or "").startswith((_DEAD, _COPY)):
            fault = STRAYS[strays[channel].kind]
        if fault:
            faults.append(f"channel {names[channel]} {fault}")
            dead += [channel] * (fault == _DEAD)
        else:
            kept.append(channel)
    if len(kept) < 2:
        raise InputError(f"{faults[0]}, and {limits.NEEDS_TWO}; record with two or more")
    warnings = [f"{fault}, so it was left out" for fault in faults]
    if reference not in kept:
        warnings.append(
            f"microphone {names[kept[0]]} is the reference instead of {names[reference]}"
        )
    return Channels(sorted(kept), kept[0], warnings, sorted(kept + dead))


def _fault(
    signal: Signal, gram: Array, channel: int, kept: list[int], names: list[int]
) -> str | None:
    own = gram[channel, channel]
    share = own / gram.diagonal().max()
    if share < _NOTHING or (share < _FAINT and _is_steady(signal[channel])):
        return _DEAD
    for other in kept:
        gain = gram[channel, other] / gram[other, other]
        share = 1 - gain * gram[channel, other] / own
        if share < _NOTHING or (
            share < _FAINT and _is_steady(signal[channel] - gain * signal[other])
        ):
            return f"{_COPY} channel {names[other]}"
    cross = gram[kept, channel]
    if kept and 1 - cross @ np.linalg.solve(gram[np.ix_(kept, kept)], cross) / own < _NOTHING:
        return "is a blend of the other channels"
    return None


def _is_steady(samples: Array) -> bool:
    blocks = np.add.reduceat(np.square(samples, dtype=float), np.arange(0, len(samples), _BLOCK))
    typical, loud = np.quantile(blocks, [0.5, 0.9])
    return bool(loud <= _STEADY * typical)
