"""The Python API: arrays in soundfile's (sample, channel) order, in and out."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cbss.errors import ConfigError, InputError
from cbss.files.config import load_settings
from cbss.methods.models.custom import Mask, Prox
from cbss.metrics import Scores, evaluate
from cbss.pipeline.applying.turns import Listener
from cbss.pipeline.learn import learn
from cbss.recording.base import ArrayRecording
from cbss.settings.limits import require_supported
from cbss.settings.schema import settings_from, settings_to_plain

__all__ = ["Mask", "Prox", "Scores", "Separation", "evaluate", "separate"]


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
        microphones: The one at which each source is heard, counted from 1.
        labels: Who spoke when: the source counted from 1, the start and the stop in seconds.
        scenes: The spans between changes of place, each as in `log.json`.
        notes: What the command would print beside the result.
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
        sources: How many sources to find, or "detect" to count them.
        iterations: Those of the last stage.
        consistent: Whether the PDS loop uses the consistency projection.
        model: The PDS loop's source model: your own, or a built-in one's name.
        window: In samples, or a duration such as "256ms".
        hop: In samples, a duration, or a share of the window such as "25%".
        channels: Use only these, counted from 1: such as "3-4" or [1, 3, 5].
        ref_mic: The microphone at which the sources are heard, counted from 1, or "own".
        repair: Whether to find and mend damage.
        follow: Whether to follow people who move.
        seed: For the stages that start at random.
        images: Also return each source as heard at every microphone.
        threads: How many to use; by default one per core. It does not change the result.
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
        "seed": seed,
    }
    if threads is not None and threads < 1:
        raise ConfigError(f"threads must be at least 1, not {threads}")
    if callable(model):
        raise ConfigError("wrap the model function in cbss.Prox or cbss.Mask, to say which it is")
    if isinstance(config, Mapping):
        settings = settings_from(config, load_settings())
    else:
        settings = load_settings(config)
    settings = settings_from({k: v for k, v in overrides.items() if v is not None}, settings)

    try:
        recording = ArrayRecording(samples, rate)
        require_supported(recording.channels, recording.rate)
        learned = learn(recording, settings, load_settings, threads=threads, progress=progress)
        separator = learned.separator
        listener = Listener(recording.rate, separator.ears)
        blocks = separator.stream(learned.prepared, images=images, threads=threads)
        heard = np.concatenate(list(listener.listen(blocks)), axis=2)
    except InputError as error:
        raise InputError(f"the recording: {error}") from None
    count, ears = separator.sources, [ear * images for ear in separator.ears]
    return Separation(
        sources=np.ascontiguousarray(heard[range(count), ears].T),
        images=heard[:count].swapaxes(1, 2) if images else None,
        residual=heard[count, ears[0]] if separator.residual else None,
        microphones=tuple(separator.microphones),
        labels=tuple(listener.turns()),
        scenes=tuple(learned.scenes),
        notes=tuple(learned.notes),
        contrast=learned.contrast,
        warnings=learned.warnings,
        settings=settings_to_plain(learned.settings),
        trace=tuple((trace.method, trace.changes) for trace in learned.traces),
        findings=tuple(finding.plain() for finding in learned.prepared.findings),
    )
