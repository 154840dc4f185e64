"""The chain's five values together, and the stream of separated tracks that they make."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cbss.diarization.turns import Diarization
from cbss.errors import InputError
from cbss.methods.activity import Activity
from cbss.pipeline.labels import Labels, LevelMeter, label
from cbss.pipeline.presets import Choice
from cbss.pipeline.verdict import Verdict
from cbss.recording.findings import moments
from cbss.recording.recording import Recording
from cbss.separation.plan import Plan, TurnUse
from cbss.separation.separator import Separator
from cbss.separation.stages.mwf import Mwf
from cbss.separation.stages.scenes import Scenes
from cbss.separation.stages.speech_guard import SpeechGuard
from cbss.settings.values import Settings
from cbss.signal import Array
from cbss.signal.spans import STEP
from cbss.signal.threads import Threads
from cbss.wording import counted


@dataclass(frozen=True, eq=False)
class Result:
    """A recording that is ready to be streamed through its separator."""

    recording: Recording
    diarization: Diarization
    plan: Plan
    separator: Separator
    verdict: Verdict
    choice: Choice | None  # With `choose: true`.

    def stream(self, *, images: bool, threads: int | None = 1) -> Iterator[Array]:
        """Yield blocks (track, image, sample), with the timing of the file. Any residual is last.

        With `images` each track is given at every microphone, and else only at its own.
        """
        recording = self.recording
        with Threads(threads) as pool:
            shape = (recording.channels, recording.survey.sounding)
            context = self.separator.context(shape, pool, self._activity(), images=images)
            heard_at = context.heard_at
            if self.plan.has_residual:
                heard_at = np.vstack([heard_at, heard_at[0]])
            tracks = self.separator.run(recording.blocks(), context)
            rows = (block.reshape(heard_at.size, -1) for block in tracks)
            for block in recording.restore(rows, heard_at.ravel()):
                if not np.isfinite(block).all():
                    raise InputError("overflows under this filter; check the filter and the level")
                yield block.reshape(*heard_at.shape, -1)

    def labels(self, meter: LevelMeter) -> Labels:
        """Return who spoke when, once the stream has gone through a meter."""
        delays = map(self.recording.delay_of, self.separator.heard_at)
        talkers = [
            track.talkers and [talker.later(delay) for talker in track.talkers]
            for track, delay in zip(self.verdict.tracks, delays, strict=True)
        ]
        return label(talkers, meter)

    @property
    def microphones(self) -> list[int]:
        """The microphone at which each track is heard, as the file counts them from 1."""
        return [self.recording.roles.names[channel] for channel in self.separator.heard_at]

    @property
    def is_guided(self) -> bool:
        """Whether the turns mute each track while its talker is silent."""
        return self.plan.turns is TurnUse.GUIDE and self.separator.is_guided

    @property
    def restored(self) -> list[tuple[int, float]]:
        """The track and the time of each voice that the last stream had to put back."""
        guard = self.separator.find(SpeechGuard)
        tracks, positions = np.array(guard.restored if guard else [], int).reshape(-1, 2).T
        return list(zip(tracks.tolist(), self.recording.time_at(positions).tolist(), strict=True))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The verdict's warnings, and those of the last stream."""
        restored, lines = self.restored, []
        for track in sorted({track for track, _ in restored}):
            times = moments([time for own, time in restored if own == track])
            lines.append(
                f"a voice at {times} had no track of its own, so it was put on source_{track + 1}, "
                "unseparated"
            )
        return (*self.verdict.warnings, *lines)

    @property
    def notes(self) -> tuple[str, ...]:
        """What is worth telling, though nothing is wrong."""
        notes = []
        if choice := self.choice:
            found = counted(len(self.separator.outputs), "source")
            notes.append(f"chose -c {choice.preset}, because {choice.reason}; {found}")
        if changes := len(self.plan.timeline) - 1:
            notes.append(f"followed {counted(changes, 'change')} of place; see the log")
        return (*notes, *self.verdict.notes)

    @property
    def scenes(self) -> list[dict[str, Any]]:
        """Each span between changes of place, as the log and the API give it."""
        timeline, switch = self.plan.timeline, self.separator.find(Scenes)
        stops = [*(start for start, _ in timeline[1:]), self.recording.seconds]
        return [
            {
                "scene": n + 1,
                "start": round(start, 2),
                "stop": round(stop, 2),
                "guessed": bool(switch and switch.guesses[n]),
            }
            for (start, n), stop in zip(timeline, stops, strict=True)
        ]

    @property
    def stray_sounds(self) -> list[dict[str, Any]]:
        """The spans of the sounds that were cancelled as no voice, as the log gives them."""
        spans = sorted(
            (start, stop, number)
            for number, sound in enumerate(self.plan.cancelled, 1)
            for start, stop in sound.speaks.round(2).tolist()
        )
        return [{"sound": number, "start": start, "stop": stop} for start, stop, number in spans]

    @property
    def settings(self) -> Settings:
        """The settings that were learned by, resolved so that they give the same result again."""
        settings, excerpts = self.plan.scenes[0].training.settings, self.recording.excerpts
        if self.plan.downsampling == 1:  # Otherwise each of two rates has its window and seconds.
            stft = settings.stft(excerpts.rate, excerpts.signal.shape[1])
            is_single = len(self.plan.scenes) == 1
            settings = settings.with_learning(stft if is_single else None, excerpts.limit)
        return settings.with_outputs(len(self.microphones), self.microphones[0])

    def _activity(self) -> Activity | None:
        """Return when each class may sound, by the positions of the stream."""
        if not (self.is_guided and (mwf := self.separator.find(Mwf))):
            return None
        positions = np.arange(0, self.recording.survey.sounding, STEP * self.recording.rate)
        classes = self.plan.turns_by_class(self.diarization, mwf.model.talkers)
        return Activity(classes.activity(self.recording.time_at(positions) + STEP / 2), STEP)
