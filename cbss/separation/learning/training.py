"""What every step of learning is given: excerpts of a recording, and how to work on them."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import Self

import numpy as np

from cbss.diarization.parameters import ENOUGH_SECONDS, REVERBERANT_ACTIVITY
from cbss.diarization.turns import Diarization
from cbss.methods.activity import Activity
from cbss.recording.excerpts import Excerpts
from cbss.recording.recording import Recording
from cbss.recording.selection import PIECE_SECONDS, select_excerpts
from cbss.recording.stream import Progress
from cbss.separation.learning.budget import SHORTEST_SECONDS, learning_seconds
from cbss.settings.limits import SMALLEST_WINDOW
from cbss.settings.values import Settings
from cbss.signal import Array, Signal
from cbss.signal.assignment import best_orders
from cbss.signal.levels import PAUSES, frame_power, noise_floor
from cbss.signal.spans import STEP, covered
from cbss.signal.stft import TightStft
from cbss.signal.threads import Threads
from cbss.signal.windows import fast_size

_LEAST_SHARE = 0.15  # Of the excerpts, that a talker should have.
_FAR_DB = 10  # A microphone that hears a talker so much less than another does is far from them.


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """The `excerpts` to learn from, and the `stft` that the first stage of the solver uses."""

    recording: Recording
    excerpts: Excerpts
    stft: TightStft
    settings: Settings
    threads: Threads
    progress: Progress | None = None
    turns: Diarization | None = None  # With one talker for each class, if turns guide.

    @classmethod
    def of(
        cls, recording: Recording, settings: Settings, threads: Threads, progress: Progress | None
    ) -> Self:
        """Return the set of a recording's first excerpts."""
        excerpts = recording.excerpts
        stft = settings.stft(excerpts.rate, excerpts.signal.shape[1])
        return cls(recording, excerpts, stft, settings, threads, progress)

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
        """When each class sounds in the excerpts, if turns guide. Unsure turns describe nobody."""
        times, unsure = self.excerpts.times, REVERBERANT_ACTIVITY
        return Activity(self.turns.activity(times, unsure), STEP) if self.turns else None

    def with_excerpts(self, excerpts: Excerpts) -> Self:
        """Return a set with other excerpts, which are still at the recording's own level."""
        scaled = excerpts.scaled(self.excerpts.peak, self.excerpts.gains)
        stft = self.settings.stft(scaled.rate, scaled.signal.shape[1])
        return replace(self, excerpts=scaled, stft=stft)

    def with_every_source(self, diarization: Diarization, rate: int, *, is_blind: bool) -> Self:
        """Cut new excerpts if a source is missing, or if learning at this `rate` has room for more.

        To a blind separation, a few words among a minute of the others count for less than the
        noise. So its excerpts are shorter if somebody says little. Stray sounds are not sought.
        """
        diarization = replace(diarization, stray_sounds=()) if is_blind else diarization
        recording, excerpts, times = self.recording, self.excerpts, diarization.times
        seconds = max(learning_seconds(self.settings, rate, recording.survey), excerpts.limit)
        if is_blind and recording.survey.seconds > seconds:
            least = STEP * diarization.speaking(times).sum(axis=1).min()
            seconds = min(seconds, max(least / _LEAST_SHARE, SHORTEST_SECONDS))
        heard = _heard(diarization, times)
        wanted = np.minimum(ENOUGH_SECONDS, 0.7 * heard.sum(axis=1))
        has_everybody = np.all(_heard(diarization, excerpts.times).sum(axis=1) >= wanted)
        lengths = {min(limit, recording.survey.seconds) for limit in (seconds, excerpts.limit)}
        if has_everybody and len(lengths) == 1:
            return self
        pieces = (times // PIECE_SECONDS).astype(int)
        count = ceil(recording.seconds / PIECE_SECONDS)
        talk = np.array([np.bincount(pieces, own, count)[:count] for own in heard])
        return self.with_excerpts(select_excerpts(recording, seconds, talk=talk))

    def downsampled(self, factor: int) -> Self:
        """Return the low band, at the rate divided by `factor`."""
        if factor == 1:
            return self
        size = fast_size(max(self.stft.size / factor, SMALLEST_WINDOW))
        stft = TightStft(size, max(size * self.stft.hop // self.stft.size, 1), self.stft.shape)
        return replace(self, excerpts=self.excerpts.downsampled(factor), stft=stft)

    def references(self, powers: Array) -> list[int]:
        """Return each source's reference microphone, from its powers (source, channel).

        Close microphones have one source each. With `ref_mic: own`, the microphones' gains are
        partly taken out first, by what each hears of all sources. With `auto`, only a source
        that is far from the reference gets another.
        """
        if isinstance(self.settings.ref_mic, int):
            return [self.reference] * len(powers)
        microphones = self.microphones
        levels = np.log(powers[:, microphones] + 1e-30)
        if self.settings.ref_mic is None:
            frames = frame_power(self.signal[microphones], STEP * self.rate)
            floors = noise_floor(frames, quiet_share=PAUSES)[:, 0]
            gains, first = np.log(floors + 1e-30), microphones.index(self.reference)
            levels -= np.maximum(gains - gains[first], 0)  # A higher gain brings nobody nearer.
            levels[:, first] += _FAR_DB / 10 * np.log(10)
            return [microphones[n] for n in levels.argmax(axis=1)]
        if self.recording.is_close:
            return [microphones[n] for n in best_orders(levels[None])[0]]
        return [microphones[n] for n in (levels - levels.mean(axis=0) / 2).argmax(axis=1)]


def _heard(diarization: Diarization, times: Array) -> Array:
    """Return the seconds that each frame is worth, (source, frame). Talk over it leaves little."""
    speaking = diarization.speaking(times)
    strays = [covered(sound.speaks, times) for sound in diarization.stray_sounds]
    rivals = speaking.sum(axis=0) - np.vstack([speaking, *np.zeros_like(strays)])
    return STEP * np.vstack([speaking, *strays]) / (1 + rivals) ** 3
