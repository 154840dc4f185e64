"""From a recording to its separator, in four steps: recording, turns, separation, verdict."""

from dataclasses import dataclass, replace
from typing import Any

from cbss.diarization.diarizer import Rig, diarize
from cbss.diarization.turns import Diarization
from cbss.pipeline.applying.keeper import Keeper
from cbss.pipeline.applying.ready import Ready
from cbss.pipeline.applying.separator import Separator
from cbss.pipeline.choosing import Choice, Presets
from cbss.pipeline.intake import take_in
from cbss.pipeline.linear.chain import StageTrace
from cbss.pipeline.material import Material
from cbss.pipeline.refusals import require_enough_channels
from cbss.pipeline.talkers.separating import separate
from cbss.pipeline.tracks import in_own_time
from cbss.pipeline.verdict import judge
from cbss.recording.recording import Recording
from cbss.recording.roles import ChannelRoles, Role
from cbss.recording.stream import AudioStream, Progress
from cbss.settings.values import DETECT, OWN, Settings
from cbss.signal.threads import Threads


@dataclass(frozen=True, eq=False, kw_only=True)
class Learned:
    """A recording that is ready to be separated, and how that came about."""

    ready: Ready
    settings: Settings  # As resolved, so that they give the same result.
    seconds_used: float
    traces: tuple[StageTrace, ...]  # The first scene's.
    contrast: float
    choice: Choice | None
    channels: ChannelRoles
    remarks: tuple[str, ...]
    guesses: tuple[bool, ...]  # For each scene, whether who is who is a guess.

    @property
    def notes(self) -> list[str]:
        """What is worth telling, though nothing is wrong."""
        separator, notes = self.ready.separator, []
        if self.choice:
            found = f"{separator.sources} source{'s' * (separator.sources != 1)}"
            notes.append(f"chose -c {self.choice.preset}, because {self.choice.reason}; {found}")
        if changes := len(separator.timeline) - 1:
            notes.append(f"followed {changes} change{'s' * (changes > 1)} of place; see the log")
        return [*notes, *self.remarks]

    @property
    def scenes(self) -> list[dict[str, Any]]:
        """Each span of the timeline, as the log and the API give it."""
        timeline, prepared = self.ready.separator.timeline, self.ready.prepared
        stops = [*(start for start, _ in timeline[1:]), prepared.survey.length / prepared.rate]
        return [
            {
                "scene": n + 1,
                "start": round(start, 2),
                "stop": round(stop, 2),
                "guessed": self.guesses[n],
            }
            for (start, n), stop in zip(timeline, stops, strict=True)
        ]


def learn(
    recording: AudioStream,
    settings: Settings,
    presets: Presets,
    *,
    given: Diarization | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Learned:
    """Learn what separates a recording, or say why nothing does. `given` are the user's turns."""
    require_enough_channels(recording, settings)
    with Threads(threads) as pool:
        intake = take_in(recording, settings, presets, pool, progress)
        prepared, material = intake.prepared, intake.material
        turns = _turns(prepared, material, given)
        separation = separate(prepared, material, turns)
        verdict = judge(separation, prepared)

    settings = material.settings
    separator = Separator(
        scenes=tuple(
            replace(scene.at_level(material.peak, material.gains), narrowing=separation.narrowing)
            for scene in (verdict.scene, *(part.scene for part in separation.parts[1:]))
        ),
        rate=prepared.rate,
        file_channels=recording.channels,
        numbers=prepared.numbers,
        repair=settings.repair,
        residual=settings.residual and settings.ref_mic != OWN,
        timeline=separation.timeline,
        delays=tuple(shift for shift in prepared.delays if not shift.place),
    )
    ready = Ready(
        separator=separator,
        prepared=prepared,
        turns=separation.turns,
        tracks=in_own_time(verdict.tracks, separator.heard_at, prepared),
        known_warnings=(*intake.warnings, *verdict.warnings),
        keeper=_keeper(separator, material),
    )
    first = separation.parts[0]
    if separation.narrowing == 1:  # Or else two rates would each settle window and seconds.
        stft = material.stft if len(separation.parts) == 1 else None
        settings = settings.with_learning(stft, material.seconds)
    return Learned(
        ready=ready,
        settings=settings.with_outputs(separator.sources, separator.microphones[0]),
        seconds_used=sum(
            part.material.signal.shape[1] / part.material.rate for part in separation.parts
        ),
        traces=first.linear.traces if first.linear else (),
        contrast=verdict.contrast,
        choice=intake.choice,
        channels=material.channels,
        remarks=(*intake.notes, *verdict.notes),
        guesses=separation.guesses,
    )


def _turns(prepared: Recording, material: Material, given: Diarization | None) -> Diarization:
    settings, kept = material.settings, material.channels.kept
    if settings.instruments or not kept:
        reason = "instruments take none" if kept else "the channels share no sound"
        return Diarization(
            doubts=(f"the given turns were not used, since {reason}",) if given else ()
        )
    rig = Rig(
        channels=kept,
        sample=material.signal,
        scale=material.scale,
        is_close=settings.close,
        count=len(kept) if settings.close else material.count,
        given=given,
    )
    return diarize(prepared, rig, material.threads)


def _keeper(separator: Separator, material: Material) -> Keeper | None:
    """Return a keeper, unless the user asked for so many sources and no more."""
    settings, channels = material.settings, material.channels
    wants_all = settings.close or settings.sources == DETECT
    if settings.instruments or not (wants_all and channels.kept):
        return None
    room = channels.having(Role.MICROPHONE, Role.PART_TIME)
    return Keeper.of(separator.scenes[0], room, material.signal * material.scale, material.rate)
