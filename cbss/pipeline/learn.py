"""From a recording to its separator."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cbss.errors import InputError
from cbss.pipeline.applying.separator import Separator
from cbss.pipeline.choosing import Choice, Presets, choose
from cbss.pipeline.lesson import Lesson
from cbss.pipeline.linear.chain import Progress, StageTrace
from cbss.pipeline.memory import learning_seconds
from cbss.pipeline.refusals import require_enough_channels, require_sound
from cbss.pipeline.talkers.arranging import arrange
from cbss.pipeline.talkers.casting import cast, people_in
from cbss.pipeline.verdict import judge, movement_hints
from cbss.recording.base import Recording
from cbss.recording.channels import choose_channels
from cbss.recording.excerpts import gather
from cbss.recording.findings import clock, describe
from cbss.recording.places import Movement
from cbss.recording.prepared import Prepared, prepare
from cbss.settings.values import OWN, Settings
from cbss.signal.threads import Threads

_SCENE_SECONDS = 28  # That each of several scenes is learned from, at most.


@dataclass(frozen=True)
class Learned:
    """A separator, and how it came about. `traces` and `contrast` are the first scene's."""

    separator: Separator
    prepared: Prepared
    settings: Settings  # As resolved, so that they give the same result.
    seconds_used: float
    traces: tuple[StageTrace, ...]
    contrast: float
    warnings: tuple[str, ...]
    choice: Choice | None = None
    guesses: tuple[bool, ...] = (False,)  # For each scene, whether who is who is a guess.

    @property
    def notes(self) -> list[str]:
        """What is worth telling, though nothing is wrong."""
        notes, changes = [], len(self.separator.timeline) - 1
        if self.choice:
            moves = (
                "somebody moves" if changes or self.separator.scenes[0].moves else "nobody moves"
            )
            found = f"{self.separator.sources} sources, and {moves}"
            notes.append(f"chose -c {self.choice.preset}, because {self.choice.reason}; {found}")
        if changes:
            notes.append(f"followed {changes} change{'s' * (changes > 1)} of place; see the log")
        return notes

    @property
    def scenes(self) -> list[dict[str, Any]]:
        """Each span of the timeline, as the log and the API give it."""
        timeline, end = self.separator.timeline, self.prepared.survey.length / self.prepared.rate
        stops = [*(start for start, _ in timeline[1:]), end]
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
    recording: Recording,
    settings: Settings,
    presets: Presets,
    *,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Learned:
    """Learn what separates a recording, or say why nothing does."""
    require_enough_channels(recording, settings)
    picks = [number - 1 for number in settings.channels.numbers] if settings.channels else None
    prepared = prepare(
        recording, picks, repair=settings.repair, watch=settings.repair or settings.follow
    )
    with Threads(threads) as pool:
        lesson, seconds = _lesson(prepared, settings, pool, progress)
        choice = None
        if settings.choose:
            choice = choose(lesson.signal[lesson.channels.kept], lesson.rate, settings, presets)
            movement = prepared.movement
            follows = choice.settings.follow and bool(movement.changes or movement.is_restless())
            lesson = replace(lesson, settings=replace(choice.settings, follow=follows))
        return replace(_learn_scenes(prepared, lesson, seconds), choice=choice)


def _lesson(
    prepared: Prepared, settings: Settings, threads: Threads, progress: Progress | None
) -> tuple[Lesson, float]:
    """Return the excerpts of the whole recording, and the most seconds that they may have."""
    rate, found, numbers = prepared.rate, prepared.survey, list(prepared.numbers)
    seconds = learning_seconds(settings, rate, prepared.channels, found.sounding)
    signal = gather(prepared, seconds)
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
    return Lesson(signal, rate, stft, channels, settings, threads, progress, float(peak)), seconds


def _learn_scenes(prepared: Prepared, whole: Lesson, seconds: float) -> Learned:
    settings, rate = whole.settings, whole.rate
    movement = prepared.movement if settings.follow else Movement()
    scenes, people, verdicts, traces, used = [], [], [], [], 0
    for spans in movement.scenes:
        lesson = whole
        if movement.changes:
            signal = gather(prepared, min(seconds, _SCENE_SECONDS), spans) / np.float32(whole.peak)
            lesson = replace(whole, signal=signal, stft=settings.stft(rate, signal.shape[1]))
        arranged = arrange(lesson, movement)
        scenes.append(arranged.scene.at_level(whole.peak))
        traces.append(arranged.linear.traces if arranged.linear else ())
        verdicts.append(judge(arranged, lesson, prepared))
        used += lesson.signal.shape[1]
        if movement.changes and not settings.close:
            heard = arranged.scene.hear(lesson.signal, lesson.threads)
            people.append(people_in(heard, lesson.signal[lesson.channels.kept], rate))
    scenes, guesses = cast(scenes, people) if people else (scenes, [False] * len(scenes))

    warnings = [*whole.channels.warnings, *describe(prepared.findings)]
    warnings += dict.fromkeys(line for _, lines in verdicts for line in lines)
    if not settings.follow:
        warnings += movement_hints(prepared.movement, arranged)
    warnings += [
        f"who is who after the change at {clock(spans[0][0])} is a guess; check the sources there"
        for spans, is_guess in zip(movement.scenes, guesses, strict=True)
        if is_guess
    ]
    timeline = sorted((start, n) for n, spans in enumerate(movement.scenes) for start, _ in spans)
    has_residual = settings.residual and settings.ref_mic != OWN
    separator = Separator(
        tuple(scenes),
        rate,
        prepared.recording.whole.channels,
        prepared.numbers,
        settings.repair,
        has_residual,
        tuple(timeline),
    )
    resolved = settings.resolved(
        None if movement.changes else whole.stft,
        separator.sources,
        separator.microphones[0],
        seconds,
    )
    return Learned(
        separator,
        prepared,
        resolved,
        used / rate,
        traces[0],
        verdicts[0][0],
        tuple(warnings),
        None,
        tuple(guesses),
    )
