"""What every step of learning is given: excerpts of the recording, and how to work on them."""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from cbss.diarization.turns import Diarization
from cbss.methods.activity import Activity
from cbss.pipeline.applying.labelling import frame_power
from cbss.pipeline.memory import learning_seconds
from cbss.pipeline.refusals import require_sound
from cbss.recording.channels import choose_channels
from cbss.recording.excerpts import PIECE_SECONDS, Excerpts, gather
from cbss.recording.recording import Recording
from cbss.recording.roles import ChannelRoles, Role
from cbss.recording.stream import Progress
from cbss.recording.survey import Survey
from cbss.settings.limits import SMALLEST_WINDOW
from cbss.settings.values import OWN, Settings
from cbss.signal import Array, Signal
from cbss.signal.decimation import lowered
from cbss.signal.spans import STEP
from cbss.signal.stft import Stft
from cbss.signal.threads import Threads
from cbss.signal.windows import fast_size

_ENOUGH_SECONDS = 4  # Of a talker alone, to learn where they are.
_SOUNDING, _MUTED = 0.1, 1e-5  # Of a microphone's mean power.


@dataclass(frozen=True, eq=False, kw_only=True)
class Material:
    """What there is to learn from, and how. The `signal` was divided by the recording's `peak`."""

    signal: Signal
    times: Array  # The second of the recording that each step of the signal is from.
    seconds: float  # The most that the signal may have.
    peak: float
    rate: int
    survey: Survey  # Of the whole recording.
    stft: Stft
    channels: ChannelRoles
    settings: Settings
    threads: Threads
    progress: Progress | None = None
    activity: Activity | None = None  # Of the talkers in the signal, where turns guide the work.
    gains: Array | None = None  # (channel, 1): what close microphones were divided by as well.

    @property
    def scale(self) -> Array:
        """All that the signal was divided by."""
        return np.asarray(self.peak * (1 if self.gains is None else self.gains), np.float32)

    @property
    def count(self) -> int | None:
        """The number of sources that was asked for, less the voices that are not in the room."""
        count = self.settings.count
        return count and max(count - len(self.channels.having(Role.REMOTE)), 1)

    def cut_from(self, prepared: Recording) -> "Material":
        """Return this with its excerpts cut anew, from a recording that is treated otherwise."""
        excerpts = gather(prepared, self.seconds)
        require_sound(excerpts.signal, prepared.survey, self.rate, self.stft.size // 2)
        return replace(self, peak=float(np.abs(excerpts.signal).max())).with_excerpts(excerpts)

    def with_excerpts(self, excerpts: Excerpts) -> "Material":
        """Return this with other sound from the same recording."""
        signal: Array = excerpts.signal / self.scale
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

    def levelled(self) -> "Material":
        """Return this with the microphones at one level, so that their gains change nothing."""
        gains, kept = np.ones((len(self.signal), 1), np.float32), self.channels.kept
        if not kept:
            return self
        levels = frame_power(self.signal[kept], self.rate)
        shares = levels / levels.mean(axis=1, keepdims=True)
        is_heard = (shares.max(axis=0) > _SOUNDING) & (shares > _MUTED)
        logs = (np.log(levels + 1e-40) * is_heard).sum(axis=1) / is_heard.sum(axis=1)
        gains[kept, 0] = np.exp(logs / 2)
        gains *= np.abs(self.signal[kept] / gains[kept]).max()
        signal: Array = self.signal / gains
        return replace(self, signal=signal, gains=gains)


def first_look(
    prepared: Recording, settings: Settings, threads: Threads, progress: Progress | None
) -> Material:
    """Return excerpts of the whole recording, and which of its channels are of use."""
    rate, found, numbers = prepared.rate, prepared.survey, list(prepared.numbers)
    seconds = learning_seconds(settings, rate, found)
    excerpts = gather(prepared, seconds)
    signal = excerpts.signal
    stft = settings.stft(rate, signal.shape[1])
    require_sound(signal, found, rate, stft.size)
    peak = np.abs(signal).max()
    signal /= peak
    wanted = 0 if settings.ref_mic == OWN else settings.ref_mic - 1
    # A repair of one channel would hide that another is its copy, or a mix with it.
    is_mended = any(not fault.is_stray for fault in prepared.faults)
    raw = gather(replace(prepared, faults=()), seconds).signal / peak if is_mended else signal
    channels = choose_channels(raw, numbers.index(wanted) if wanted in numbers else 0, prepared)
    return Material(
        signal=signal,
        times=excerpts.times,
        seconds=seconds,
        peak=float(peak),
        rate=rate,
        survey=found,
        stft=stft,
        channels=channels,
        settings=settings,
        threads=threads,
        progress=progress,
    )


def with_everybody(
    material: Material, prepared: Recording, turns: Diarization, rate: int
) -> Material:
    """Cut the excerpts anew if they lack somebody, or work at this `rate` has room for more."""
    found = prepared.survey
    seconds = max(learning_seconds(material.settings, rate, found), material.seconds)
    alone, held = turns.alone(turns.times), turns.alone(material.times).sum(axis=1)
    has_all = np.all(held >= np.minimum(_ENOUGH_SECONDS / STEP, 0.7 * alone.sum(axis=1)))
    if has_all and min(seconds, found.seconds) <= material.seconds:
        return material
    pieces = (turns.times // PIECE_SECONDS).astype(int)
    count = ceil(found.length / found.rate / PIECE_SECONDS)
    talk = STEP * np.array([np.bincount(pieces[own], minlength=count)[:count] for own in alone])
    return material.with_excerpts(gather(prepared, seconds, talk=talk))
