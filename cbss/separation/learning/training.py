"""What every step of learning is given: excerpts of a recording, and how to work on them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cbss.diarization.turns import Diarization
from cbss.methods.activity import Activity
from cbss.recording.excerpts import Excerpts
from cbss.recording.recording import Recording
from cbss.recording.stream import Progress
from cbss.settings.limits import SMALLEST_WINDOW
from cbss.settings.values import OWN, Settings
from cbss.signal import Array, Signal
from cbss.signal.assignment import best_orders
from cbss.signal.spans import STEP
from cbss.signal.stft import TightStft
from cbss.signal.threads import Threads
from cbss.signal.windows import fast_size


@dataclass(frozen=True, eq=False, kw_only=True)
class TrainingSet:
    """The `excerpts` to learn from, and the `stft` that the first stage of the solver uses."""

    recording: Recording
    excerpts: Excerpts
    stft: TightStft
    settings: Settings
    threads: Threads
    progress: Progress | None = None
    turns: Diarization | None = None  # With one talker for each class, if turns guide.

    @property
    def signal(self) -> Signal:
        """The excerpts' samples."""
        return self.excerpts.signal

    @property
    def rate(self) -> int:
        """The excerpts' rate, which may be below the recording's."""
        return self.excerpts.rate

    @property
    def microphones(self) -> list[int]:
        """The channels that are separated."""
        return self.recording.roles.microphones

    @property
    def reference(self) -> int:
        """The microphone at which the sources are heard, unless each has its own."""
        return self.recording.roles.reference

    @cached_property
    def activity(self) -> Activity | None:
        """When each class may sound in the excerpts, if turns guide."""
        return Activity(self.turns.activity(self.excerpts.times), STEP) if self.turns else None

    @property
    def talker_activity(self) -> Activity | None:
        """The same without the stray sounds, which get no demixing row of their own."""
        if not (self.turns and self.activity):
            return None
        return replace(self.activity, values=self.activity.values[: len(self.turns.talkers)])

    def with_excerpts(self, excerpts: Excerpts) -> Self:
        """Return a set with other excerpts, which are still at the recording's own level."""
        scaled = excerpts.scaled(self.excerpts.peak, self.excerpts.gains)
        stft = self.settings.stft(scaled.rate, scaled.signal.shape[1])
        return replace(self, excerpts=scaled, stft=stft)

    def downsampled(self, factor: int) -> Self:
        """Return the low band, at the rate divided by `factor`."""
        if factor == 1:
            return self
        size = fast_size(max(self.stft.size / factor, SMALLEST_WINDOW))
        stft = TightStft(size, max(size * self.stft.hop // self.stft.size, 1), self.stft.shape)
        return replace(self, excerpts=self.excerpts.downsampled(factor), stft=stft)

    @property
    def wants_own_microphones(self) -> bool:
        """Whether each source is to be heard at its nearest microphone."""
        return self.settings.ref_mic == OWN

    def nearest(self, powers: Array) -> list[int]:
        """Return each source's nearest microphone, from its powers (source, channel).

        Close microphones have one source each. Otherwise the microphones' gains are partly taken
        out first, by what each hears of all sources.
        """
        microphones = self.microphones
        levels = np.log(powers[:, microphones] + 1e-30)
        if self.recording.is_close:
            return [microphones[n] for n in best_orders(levels[None])[0]]
        return [microphones[n] for n in (levels - levels.mean(axis=0) / 2).argmax(axis=1)]
