"""Run the whole chain on an array. Samples are (sample, channel), as in soundfile."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cbss.api.arrays import checked_integer
from cbss.api.stft import Stft
from cbss.diarization.turns import Diarization
from cbss.errors import ConfigError, InputError
from cbss.files.config import load_settings
from cbss.methods.models.custom import Mask, Prox
from cbss.pipeline.chain import run_chain
from cbss.pipeline.linear_filter import linear_filter
from cbss.pipeline.rendering import Rendering
from cbss.recording.stream import ArrayStream
from cbss.settings.limits import require_supported
from cbss.settings.schema import settings_to_plain, with_flags


@dataclass(frozen=True, eq=False)
class Separation:
    """What `separate` returns.

    Attributes:
        sources: (sample, source), as heard at the reference microphone, the loudest first.
        images: (source, sample, microphone), if asked for.
        contrast: From 0 to 1, how unlike the sources are. It needs no references.
        warnings: What the command would print as warnings.
        settings: The resolved settings, which can be passed back as `config`.
        trace: For each stage, its method and the filter's relative change in each iteration.
        findings: The damage that was found, each as in `log.json`.
        residual: (sample,), what belongs to no source, if the config asks for it.
        microphones: The microphone at which each source is heard, counted from 1.
        labels: Who spoke when: the source counted from 1, the start and the stop in seconds.
        scenes: The spans between changes of place, each as in `log.json`.
        notes: What the command would print beside the result.
        isolation_db: For each source, how far the others are below its talker, before muting.
            It is None without turns.
        isolation_before_db: The same on the microphone that it is heard at.
        names: For each source, its speaker's name in the `turns` that were given.
        plan: How the recording was separated, and why, as in `log.json`.
        stray_sounds: When a sound that is no voice was cancelled, each span as in `log.json`.
        demixing: The matrices (bin, source, channel) that turn the spectrogram of the samples into
            that of the `sources`. It is None if no one linear filter does that: after a Wiener
            filter, a change of place, dereverberation, or a repair.
        stft: The transform that `demixing` belongs to, if there is one.
    """

    sources: NDArray[np.float32]
    images: NDArray[np.float32] | None
    contrast: float
    warnings: tuple[str, ...]
    settings: dict[str, Any]
    trace: tuple[tuple[str, tuple[float, ...]], ...]
    findings: tuple[dict[str, Any], ...] = ()
    residual: NDArray[np.float32] | None = None
    microphones: tuple[int, ...] = ()
    labels: tuple[tuple[int, float, float], ...] = ()
    scenes: tuple[dict[str, Any], ...] = ()
    notes: tuple[str, ...] = ()
    isolation_db: tuple[float | None, ...] = ()
    isolation_before_db: tuple[float | None, ...] = ()
    names: tuple[str | None, ...] = ()
    plan: dict[str, Any] = field(default_factory=dict)
    stray_sounds: tuple[dict[str, Any], ...] = ()
    demixing: NDArray[np.complex128] | None = None
    stft: Stft | None = None


def separate(
    samples: ArrayLike,
    rate: int,
    *,
    config: str | os.PathLike[str] | Mapping[str, Any] = "default",
    sources: int | str | None = None,
    iterations: int | None = None,
    consistent: bool | None = None,
    model: Prox | Mask | str | None = None,
    window: int | str | None = None,
    hop: int | str | None = None,
    channels: str | Sequence[int] | None = None,
    ref_mic: int | str | None = None,
    repair: bool | None = None,
    follow: bool | None = None,
    dereverb: bool | None = None,
    room_tone: float | None = None,
    turns: str | os.PathLike[str] | Iterable[tuple[str | int, float, float]] | None = None,
    seed: int | None = None,
    images: bool = False,
    threads: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Separation:
    """Separate a recording. An option left at None is the config's.

    Args:
        samples: (sample, channel), as `soundfile.read` returns them.
        rate: The sample rate in hertz.
        config: A preset's name, a YAML file, or a mapping with the keys of such a file.
            Its key `base` names the preset to start from, which is else "linear".
            By default cbss chooses a preset.
        sources: How many sources to find, or "detect" to count them.
        iterations: The number of iterations of the config's last stage.
        consistent: Whether the PDS loop uses the consistency projection. Under most presets
            the model then also sees another window. To measure the projection alone, use
            `config="paper-iva"` or `cbss.pds`.
        model: The PDS loop's source model: your own, or a built-in one's name.
        window: The STFT window in samples, or a duration such as "256ms".
        hop: The STFT hop in samples, a duration, or a share of the window such as "25%".
        channels: Use only these channels, counted from 1: such as "3-4" or [1, 3, 5].
        ref_mic: The microphone at which the sources are heard, counted from 1, or "own".
        repair: Whether to find and mend damage.
        follow: Whether to follow people who move.
        dereverb: Whether to take the room's late echo out of each source.
        room_tone: How many dB below its noise floor a source is filled between its turns.
        turns: Who speaks when, in place of what cbss would find: an RTTM or Audacity label file,
            or each turn's speaker, start and stop, as in an earlier result's `labels`.
        seed: The random seed, for the stages that start at random.
        images: Also return each source as heard at every microphone.
        threads: How many threads to use; by default one per core. It does not change the result.
        progress: Called with the iterations done and their total.

    Raises:
        ConfigError: The settings are wrong.
        InputError: The recording cannot be separated.
        DivergenceError: The iteration left the finite numbers.
    """
    overrides = {
        "sources": sources,
        "iterations": iterations,
        "consistent": consistent,
        "model": model,
        "window": window,
        "hop": hop,
        "channels": channels,
        "ref_mic": ref_mic,
        "repair": repair,
        "follow": follow,
        "dereverb": dereverb,
        "room_tone": room_tone,
        "seed": seed,
    }
    if threads is not None:
        threads = checked_integer("threads", threads, 1, np.inf)
    if not (progress is None or callable(progress)):
        raise ConfigError("progress must be a function of the iterations done and their total")
    settings = with_flags(load_settings(config), overrides)

    given = None if turns is None else _given(turns)
    try:
        audio = ArrayStream(samples, rate)
        require_supported(audio.channels, audio.rate)
        result = run_chain(
            audio, settings, load_settings, given=given, threads=threads, progress=progress
        )
        rendering = Rendering(result, images=images, threads=threads)
        heard = np.concatenate(list(rendering), axis=2)
    except InputError as error:
        raise InputError(f"the recording: {error}") from None
    tracks, count = result.figures.tracks, len(result.figures.tracks)
    own = result.separator.heard_at if images else [0] * count
    demixing, transform = linear_filter(result) or (None, None)
    return Separation(
        sources=np.ascontiguousarray(heard[range(count), own].T),
        images=heard[:count].swapaxes(1, 2) if images else None,
        residual=heard[count, own[0]] if result.separator.has_residual else None,
        microphones=tuple(result.microphones),
        labels=tuple((n, start, stop) for start, stop, n, _ in rendering.talk().turns),
        names=tuple(track.name for track in tracks),
        isolation_db=tuple(track.isolation_db for track in tracks),
        isolation_before_db=tuple(track.isolation_before_db for track in tracks),
        scenes=tuple(result.scenes),
        notes=result.notes,
        contrast=result.figures.contrast or 0.0,
        warnings=result.verdict.warnings,
        settings=settings_to_plain(result.settings),
        trace=tuple((trace.method, trace.changes) for trace in result.traces),
        findings=tuple(finding.plain() for finding in result.recording.findings),
        plan=result.plain_plan,
        stray_sounds=tuple(result.stray_sounds),
        demixing=demixing,
        stft=Stft(transform.window, transform.hop) if transform else None,
    )


def _given(turns: str | os.PathLike[str] | Iterable[tuple[str | int, float, float]]) -> Diarization:
    if isinstance(turns, str | os.PathLike):
        from cbss.files.labels.reading import read_labels  # It is slow to import.

        return read_labels(Path(turns)).turns_of(None)
    try:
        labels = [
            (who if isinstance(who, str) else f"source_{who:d}", float(start), float(stop))
            for who, start, stop in turns
        ]
    except (TypeError, ValueError):
        raise ConfigError("turns must be a file, or each turn's speaker, start and stop") from None
    return Diarization.given(labels)
