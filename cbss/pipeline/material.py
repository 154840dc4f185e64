"""What every step of learning is given: excerpts of the recording, and how to work on them."""

from dataclasses import dataclass, replace

import numpy as np

from cbss.errors import InputError
from cbss.methods.presence import Presence
from cbss.pipeline.linear.chain import Progress
from cbss.pipeline.memory import learning_seconds
from cbss.pipeline.refusals import require_sound
from cbss.recording.channels import Channels, choose_channels
from cbss.recording.character import shares_sound
from cbss.recording.excerpts import Excerpts, gather
from cbss.recording.prepared import Prepared
from cbss.settings.limits import CHUNK_SECONDS, SMALLEST_WINDOW
from cbss.settings.values import OWN, Settings
from cbss.signal import Array, Signal
from cbss.signal.decimation import lowered
from cbss.signal.spans import STEP
from cbss.signal.stft import Stft
from cbss.signal.threads import Threads
from cbss.signal.windows import fast_size
from cbss.turns.value import Turns

_ENOUGH_SECONDS = 4  # Of a talker alone, to learn where they are.


@dataclass(frozen=True, eq=False, kw_only=True)
class Material:
    """What there is to learn from, and how. The `signal` was divided by the recording's `peak`."""

    signal: Signal
    times: Array  # The second of the recording that each step of the signal is from.
    seconds: float  # The most that the signal may have.
    peak: float
    rate: int
    stft: Stft
    channels: Channels
    settings: Settings
    threads: Threads
    progress: Progress | None = None
    presence: Presence | None = None  # Of the talkers in the signal, where turns guide the work.

    def with_excerpts(self, excerpts: Excerpts) -> "Material":
        """Return this with other sound from the same recording."""
        signal = excerpts.signal / np.float32(self.peak)
        stft = self.settings.stft(self.rate, signal.shape[1])
        return replace(self, signal=signal, times=excerpts.times, stft=stft)

    def narrowed(self, factor: int) -> "Material":
        """Return the low band, at the rate over `factor`."""
        if factor == 1:
            return self
        size = fast_size(max(self.stft.size / factor, SMALLEST_WINDOW))
        stft = Stft(size, max(size * self.stft.hop // self.stft.size, 1), self.stft.shape)
        return replace(
            self, signal=lowered(self.signal, factor), rate=self.rate // factor, stft=stft
        )

    def in_one_room(self) -> "Material":
        """Keep only the channels that share sound with another. A remote guest's does not."""
        kept = self.channels.kept
        room = np.compress(shares_sound(self.signal[kept], self.rate), kept).tolist()
        return replace(
            self, channels=replace(self.channels, kept=room, reference=(room or kept)[0])
        )


def first_look(
    prepared: Prepared, settings: Settings, threads: Threads, progress: Progress | None
) -> Material:
    """Return excerpts of the whole recording, and which of its channels are of use."""
    rate, found, numbers = prepared.rate, prepared.survey, list(prepared.numbers)
    seconds = learning_seconds(settings, rate, prepared.channels, found.sounding)
    excerpts = gather(prepared, seconds)
    signal = excerpts.signal
    stft = settings.stft(rate, signal.shape[1])
    require_sound(signal, found, rate, stft.size)
    peak = np.abs(signal).max()
    signal /= peak
    wanted = 0 if settings.ref_mic == OWN else settings.ref_mic - 1
    channels = choose_channels(signal, numbers.index(wanted) if wanted in numbers else 0, prepared)
    count = settings.count
    if count and len(channels.kept) < count <= len(numbers) and channels.warnings:
        raise InputError(
            f"has only {len(channels.kept)} usable channels ({channels.warnings[0]}); "
            f"ask for at most that many sources, not {count}"
        )
    return Material(
        signal=signal,
        times=excerpts.times,
        seconds=seconds,
        peak=float(peak),
        rate=rate,
        stft=stft,
        channels=channels,
        settings=settings,
        threads=threads,
        progress=progress,
    )


def with_everybody(material: Material, prepared: Prepared, turns: Turns, rate: int) -> Material:
    """Cut the excerpts anew if they lack somebody, or work at this `rate` has room for more."""
    found, channels = prepared.survey, prepared.channels
    length = found.sounding * rate // prepared.rate
    seconds = max(learning_seconds(material.settings, rate, channels, length), material.seconds)
    alone, held = turns.alone(turns.times), turns.alone(material.times).sum(axis=1)
    has_all = np.all(held >= np.minimum(_ENOUGH_SECONDS / STEP, 0.7 * alone.sum(axis=1)))
    if has_all and min(seconds, length / rate) <= material.seconds:
        return material
    chunks, count = (turns.times // CHUNK_SECONDS).astype(int), len(found.signatures)
    talk = STEP * np.array([np.bincount(chunks[own], minlength=count)[:count] for own in alone])
    return material.with_excerpts(gather(prepared, seconds, talk=talk))
