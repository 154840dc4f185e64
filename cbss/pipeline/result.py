"""The chain's values together, and what the log and the Python API tell of them."""

from dataclasses import dataclass
from typing import Any

from cbss.diarization.turns import Diarization
from cbss.pipeline.figures import Figures
from cbss.pipeline.presets import Choice
from cbss.pipeline.verdict import Verdict
from cbss.recording.recording import Recording
from cbss.separation.learning.learned import Learned
from cbss.separation.learning.solver import StageTrace
from cbss.separation.plan import Plan
from cbss.separation.separator import Separator
from cbss.settings.values import Settings
from cbss.wording import counted


@dataclass(frozen=True, eq=False)
class Result:
    """A recording that is ready for a `Rendering` of its tracks."""

    recording: Recording
    diarization: Diarization
    plan: Plan
    learned: Learned
    figures: Figures
    verdict: Verdict
    choice: Choice | None  # With `choose: true`.

    @property
    def separator(self) -> Separator:
        """What makes the tracks."""
        return self.learned.separator

    @property
    def traces(self) -> tuple[StageTrace, ...]:
        """How the demixing converged, if it was just learned."""
        return self.learned.fit.traces if self.learned.fit else ()

    @property
    def microphones(self) -> list[int]:
        """The microphone at which each track is heard, as the file counts them from 1."""
        return [self.recording.roles.names[channel] for channel in self.separator.heard_at]

    @property
    def notes(self) -> tuple[str, ...]:
        """The verdict's notes, after any choice of a preset."""
        if not (choice := self.choice):
            return self.verdict.notes
        found = counted(len(self.separator.outputs), "source")
        return (f"chose -c {choice.preset}, because {choice.reason}; {found}", *self.verdict.notes)

    @property
    def plain_plan(self) -> dict[str, Any]:
        """How the turns were used, the stages that run, and the reasons."""
        stages = [stage.name for stage in self.separator.stages]
        return {"turns": str(self.plan.turns), "stages": stages, "reasons": list(self.plan.reasons)}

    @property
    def scenes(self) -> list[dict[str, Any]]:
        """Each span between changes of place."""
        stops = [*(scene.start for scene in self.learned.scenes[1:]), self.recording.seconds]
        return [
            {"scene": number, "start": round(start, 2), "stop": round(stop, 2), "guessed": is_guess}
            for (number, start, is_guess), stop in zip(self.learned.scenes, stops, strict=True)
        ]

    @property
    def stray_sounds(self) -> list[dict[str, Any]]:
        """The spans of the sounds that were cancelled as no voice."""
        spans = sorted(
            (start, stop, number)
            for number, sound in enumerate(self.plan.cancelled, 1)
            for start, stop in sound.speaks.round(2).tolist()
        )
        return [{"sound": number, "start": start, "stop": stop} for start, stop, number in spans]

    @property
    def settings(self) -> Settings:
        """The settings that were learned by, resolved so that they give the same result again."""
        settings, excerpts = self.learned.settings, self.recording.excerpts
        assert settings is not None
        if self.plan.downsampling == 1:  # Otherwise each of two rates has its window and seconds.
            stft = settings.stft(excerpts.rate, excerpts.signal.shape[1])
            settings = settings.with_learning(None if self.plan.seatings else stft, excerpts.limit)
        return settings.with_outputs(len(self.microphones), self.microphones[0])
