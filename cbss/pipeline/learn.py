"""From a recording to its filter."""

from dataclasses import dataclass

import numpy as np

from cbss.errors import InputError
from cbss.methods.problem import Problem
from cbss.pipeline.chain import Progress, StageTrace, run_chain
from cbss.pipeline.contrast import contrast, failure_warnings
from cbss.pipeline.finish import finish
from cbss.pipeline.memory import learning_seconds
from cbss.pipeline.separator import Separator
from cbss.recording.base import Recording
from cbss.recording.channels import choose_channels
from cbss.recording.excerpts import gather
from cbss.recording.findings import describe
from cbss.recording.prepared import Prepared, prepare
from cbss.recording.survey import Survey
from cbss.settings import limits
from cbss.settings.values import Settings
from cbss.signal import Signal
from cbss.signal.threads import Threads


@dataclass(frozen=True)
class Learned:
    """A filter, and how it came about."""

    separator: Separator
    prepared: Prepared
    settings: Settings  # With nothing left automatic.
    seconds_used: float
    traces: tuple[StageTrace, ...]
    contrast: float
    warnings: tuple[str, ...]


def learn(
    recording: Recording,
    settings: Settings,
    *,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Learned:
    """Learn the filter that separates a recording, or say why there is none."""
    rate = recording.rate
    _require_enough_channels(recording, settings)
    picks = [number - 1 for number in settings.channels.numbers] if settings.channels else None
    prepared = prepare(recording, picks, repair=settings.repair)
    found, numbers = prepared.survey, list(prepared.numbers)
    seconds = learning_seconds(settings, rate, prepared.channels, found.sounding)
    signal = gather(prepared, seconds)
    stft = settings.stft(rate, signal.shape[1])
    _require_sound(signal, found, rate, stft.size)
    signal /= np.abs(signal).max()

    wanted = numbers.index(settings.ref_mic - 1) if settings.ref_mic - 1 in numbers else 0
    channels = choose_channels(signal, wanted, prepared)
    sources = settings.sources or len(channels.kept)
    if sources > len(channels.kept):
        raise InputError(
            f"has only {len(channels.kept)} usable channels ({channels.warnings[0]}); "
            f"ask for at most that many sources, not {sources}"
        )
    # Equal levels make the result independent of each microphone's gain.
    levels = signal[channels.kept].std(axis=1)
    scaled, reference = (
        signal[channels.kept] / levels[:, None],
        channels.kept.index(channels.reference),
    )
    with Threads(threads) as pool:
        problem = Problem(scaled, rate, stft, sources, reference, settings.seed, pool)
        run = run_chain(settings.stages, problem, progress)
        del problem  # With its spectrograms, before `finish` makes larger ones.
    fitted, separated = finish(run, signal, rate, stft, channels, levels, settings)
    score = contrast(separated, rate)
    warnings = channels.warnings + describe(prepared.findings) + failure_warnings(separated, score)
    separator = Separator(fitted, recording.channels, prepared.numbers, settings.repair)
    resolved = settings.resolved(stft, sources, separator.ref_mic, seconds)
    return Learned(
        separator, prepared, resolved, signal.shape[1] / rate, run.traces, score, tuple(warnings)
    )


def _require_enough_channels(recording: Recording, settings: Settings) -> None:
    channels = recording.channels
    if settings.ref_mic > channels:
        raise InputError(
            f"has no microphone {settings.ref_mic}; choose a --ref-mic from 1 to {channels}"
        )
    channels = len(settings.channels.numbers) if settings.channels else channels
    if (settings.sources or 0) > channels:
        raise InputError(
            f"has {channels} channels, too few for {settings.sources} sources; "
            "each source needs a microphone of its own"
        )
    if (settings.sources or channels) > limits.MOST_SOURCES:
        raise InputError(
            f"has {channels} channels; ask for {limits.MOST_SOURCES} or fewer with --sources"
        )


def _require_sound(signal: Signal, found: Survey, rate: int, window: int) -> None:
    needed = max(limits.SHORTEST_SECONDS * rate, 2 * window)
    if found.length >= needed and np.abs(signal).max(initial=0) < limits.QUIETEST:
        raise InputError(f"is silent, and {limits.NEEDS_TWO} with sound; check the recording")
    if signal.shape[1] < needed:
        raise InputError(
            f"is too short to separate: it has {signal.shape[1] / rate:.3f} s of sound and needs "
            f"{needed / rate:.3f} s for a window of {window}; 3 s or more work well"
        )
