"""A repair must prove itself: it is kept only if the channels agree measurably better after it.

The test is the same for every kind. In each bin, the other microphones predict the damaged one by
least squares. Damage is what they cannot predict, so a true repair makes the error smaller.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from cbss.recording.damage.base import Mend
from cbss.recording.findings import SLIPS, Finding
from cbss.recording.sections import HIGHEST_HERTZ
from cbss.recording.shifts import shifted, shifts_of
from cbss.recording.stream import AudioStream
from cbss.settings.limits import CHUNK_SECONDS
from cbss.signal import Array, Signal, Spectrogram, power
from cbss.signal.geometry import ALIKE_BINS, long_stft
from cbss.signal.matrices import covariance
from cbss.signal.smoothing import moving_average
from cbss.signal.streams import spans_in

_SECONDS = 4 * CHUNK_SECONDS  # Around a fault, that it is judged by.
# The error must fall by so many dB, and by so many standard errors. Few false findings pass both.
_LEAST_DB, _LEAST_ERRORS = 0.25, 2.5
_COPY = 0.999  # A channel with this coherence is a copy, which has the same damage.


def proven(
    audio: AudioStream, faults: Sequence[Finding], mends: Mapping[str, Mend]
) -> list[Finding]:
    """Return the faults without those whose repair does not help. Clipping is plain, so it stays.

    Each slip is judged alone. Any other kind has one repair for a channel, which is judged at the
    channel's longest fault, with the true slips mended.
    """
    strays = {fault.channel for fault in faults if fault.is_stray}
    microphones = [channel for channel in range(audio.channels) if channel not in strays]
    slips, rate = [fault for fault in faults if fault.kind in SLIPS], audio.rate

    def aligned(samples: Signal, start: int) -> Signal:
        moves = [replace(s, place=max(s.place - start, 0)) for s in shifts_of(slips, rate)]
        return np.hstack(list(shifted([samples], moves, rate)))

    def helps(before: Signal, after: Signal, channel: int) -> bool:
        rows = [channel, *(other for other in microphones if other != channel)]
        return agrees_better(before[rows], after[rows], rate)

    def first_sample(fault: Finding) -> int:
        """Return where a fault's seconds begin. Faults that are near one another share them."""
        middle = fault.start + min(fault.stop - fault.start, _SECONDS) / 2
        return max(round(middle / CHUNK_SECONDS) * CHUNK_SECONDS - _SECONDS // 2, 0) * rate

    def windows(starts: Iterable[int]) -> Iterator[Signal]:
        return spans_in(audio.blocks(), ((start, start + _SECONDS * rate) for start in starts))

    suspects = sorted(slips, key=first_sample)
    for slip, samples in zip(suspects, windows(map(first_sample, suspects)), strict=True):
        after = aligned(samples, start := first_sample(slip))
        slips.remove(slip)
        if helps(aligned(samples, start), after, slip.channel):
            slips.append(slip)

    others = [fault for fault in faults if fault.kind in mends.keys() - SLIPS]
    longest = {(f.kind, f.channel): f for f in sorted(others, key=lambda f: f.stop - f.start)}
    trials = sorted((first_sample(fault), *repair) for repair, fault in longest.items())
    groups = {place: list(own) for place, own in groupby(trials, lambda trial: trial[:2])}
    helpful, cuts = set(), windows(start for start, _ in groups)
    for ((start, kind), own), samples in zip(groups.items(), cuts, strict=True):
        before = aligned(samples, start)
        mends[kind](after := before.copy(), start, [f for f in others if f.kind == kind])
        helpful |= {(kind, channel) for *_, channel in own if helps(before, after, channel)}
    failed = {f for f in faults if f.kind in mends and (f.kind, f.channel) not in helpful}
    failed -= set(slips)
    kept = (fault for fault in faults if fault not in failed or fault.kind == "clipping")
    return [replace(fault, is_left=fault in failed) for fault in kept]


def agrees_better(before: Signal, after: Signal, rate: int) -> bool:
    """Say whether the other channels predict the first one better `after` a repair."""
    stft, peak = long_stft(rate), np.abs(before).max() + np.float32(1e-30)
    band = slice(1, HIGHEST_HERTZ * stft.size // rate)
    old, new = (stft.analyse(signal / peak, band) for signal in (before, after))
    # Loud points count for more than quiet ones, but must not decide alone.
    levels = power(new[1:]).sum(axis=0)
    weights = (moving_average(levels / (levels.mean(axis=0) + 1e-30), 9, axis=1) + 0.03) ** -0.25
    old *= weights
    new *= weights
    (old_error, old_power), (new_error, new_power) = _errors(old), _errors(new)
    gains = old_error - new_error - np.median(old_power - new_power)  # A plain gain mends nothing.

    changes = power(old[0] - new[0]).sum(axis=0) / (power(new[0]).sum(axis=0) + 1e-30)
    shares = np.minimum(changes, 1) / (np.minimum(changes, 1).sum() + 1e-30)
    mean = shares @ gains  # Over the bins that the repair changes.
    standard_error = np.sqrt(shares @ (gains - mean) ** 2 * (shares @ shares) * ALIKE_BINS)
    return bool(mean > max(_LEAST_DB, _LEAST_ERRORS * standard_error))


def _errors(spectra: Spectrogram) -> tuple[Array, Array]:
    """Return in dB by bin what the others cannot predict of the first channel, and its power."""
    spread = covariance(spectra)
    powers = np.einsum("fii->fi", spread).real + 1e-30
    spread /= np.sqrt(powers[:, None] * powers[..., None])
    rows = [0, *(1 + np.flatnonzero(np.median(power(spread[:, 0, 1:]), axis=0) < _COPY))]
    inverse = np.linalg.inv(spread[:, rows][..., rows] + 1e-4 * np.eye(len(rows)))
    return 10 * np.log10(powers[:, 0] / inverse[:, 0, 0].real), 10 * np.log10(powers[:, 0])
