"""One task from start to end. Local workers and cluster workers run this same code."""

import time
from functools import partial
from pathlib import Path
from typing import Any

from cbss.batch.allocator import keep_freed_memory
from cbss.batch.earlier import replaceable
from cbss.batch.staging import staging
from cbss.batch.task import Outcome, Request, SavedFilter, Task, failure
from cbss.errors import InputError
from cbss.files.audio_in import Audio, open_audio
from cbss.files.audio_out import Encoding, write_sources
from cbss.files.filter_file import FILTER_NAME, load_filter, save_filter
from cbss.files.fingerprint import digest, fingerprint, is_unchanged
from cbss.files.log import learning_fields, write_log
from cbss.files.text import as_text, one_line
from cbss.pipeline.chain import Progress
from cbss.pipeline.learn import Learned, learn
from cbss.pipeline.separator import Separator
from cbss.recording.findings import describe
from cbss.recording.survey import Survey
from cbss.settings.limits import require_supported

PLOT_NAME = "plot.png"


def perform(task: Task, request: Request, progress: Progress | None = None) -> Outcome:
    """Separate one input and publish its result. Whatever goes wrong becomes the outcome."""
    started = time.perf_counter()
    keep_freed_memory()
    try:
        with staging(task.root) as stage, open_audio(task.inputs, stage.scratch) as audio:
            replaceable(task, request)  # Refuse before the work, where that can be known.
            log = _produce(task, request, audio, stage.result, progress)
            log["timings"]["total"] = round(time.perf_counter() - started, 4)
            write_log(stage.result, log)
            stage.publish(task.folder, partial(replaceable, task, request, stage.result))
    except Exception as error:  # Not even a fault of ours may cost the rest of the night's batch.
        return failure(task, error)
    return Outcome(
        task.shown_input,
        task.shown_output,
        "done",
        warnings=tuple(log["warnings"]),
        files=tuple(output["file"] for output in log["outputs"]),
        sources=log["output"]["sources"],
        contrast=log.get("contrast"),
        seconds=log["timings"]["total"],
    )


def _produce(
    task: Task, request: Request, audio: Audio, folder: Path, progress: Progress | None
) -> dict[str, Any]:
    """Write every file but the log into `folder`, and return the log's fields."""
    started = time.perf_counter()
    require_supported(audio.channels, audio.rate)  # Before reading gigabytes for the digest.
    fingerprints = [fingerprint(path) for path in task.inputs]
    if isinstance(request.method, SavedFilter):
        learned, chosen = None, _saved_filter(request.method)
        prepared = chosen.prepare(audio)
        warnings = describe(prepared.findings)
        origin = {"filter": {"path": as_text(request.method.path), "sha256": request.method.sha256}}
    else:
        learned = learn(audio, request.method, threads=request.threads, progress=progress)
        chosen, prepared, origin = learned.separator, learned.prepared, learning_fields(learned)
        warnings = list(learned.warnings)
    found = prepared.survey
    learned_at = time.perf_counter()

    products = request.products
    shape = (prepared.channels if products.images else 1, found.length)
    encoding = Encoding.choose(
        products.container, products.sample_format, audio.subtype, audio.rate, shape
    )
    paths = [folder / f"source_{n + 1}.{products.container}" for n in range(chosen.sources)]
    stream = partial(chosen.stream, prepared, images=products.images)
    try:
        gain = write_sources(paths, stream, encoding)
    finally:
        _require_unchanged(task, fingerprints)
    if products.plot:
        _plot(task, audio, found, paths, chosen.ref_mic - 1, learned)
    if products.save_filter:
        save_filter(folder / FILTER_NAME, chosen)

    return {
        "input": _input_fields(task, fingerprints, audio, found),
        "request": request.digest,
        **origin,
        "timings": {
            "learn": round(learned_at - started, 4),
            "write": round(time.perf_counter() - learned_at, 4),
        },
        "warnings": [*audio.warnings, *warnings],
        "findings": [finding.plain() for finding in prepared.findings],
        "output": {
            "sources": chosen.sources,
            "channels": encoding.channels,
            "ref_mic": chosen.ref_mic,
            "format": encoding.libsndfile["format"],
            "sample_format": encoding.sample_format,
            "gain": gain,
        },
        "outputs": [{"file": path.name, **fingerprint(path)} for path in sorted(folder.iterdir())],
    }


def _saved_filter(saved: SavedFilter) -> Separator:
    chosen = load_filter(saved.path)
    if digest(saved.path) != saved.sha256:
        raise InputError(f"was not filtered, because {saved.path} changed during the batch")
    return chosen


def _plot(
    task: Task, audio: Audio, found: Survey, paths: list[Path], mic: int, learned: Learned | None
) -> None:
    from cbss.plots import overview, plot_result  # matplotlib is optional, and slow to import.

    panels = {f"mixture, microphone {mic + 1}": overview(audio, mic, found.length)}
    for path in paths:
        with open_audio([path]) as source:
            panels[path.name] = overview(source, min(mic, source.channels - 1), found.length)
    title = one_line(task.shown_input) + (f": contrast {learned.contrast:.2f}" if learned else "")
    extent = (found.length / audio.rate, audio.rate)
    traces = learned.traces if learned else ()
    plot_result(paths[0].with_name(PLOT_NAME), title, panels, extent, traces)


def _require_unchanged(task: Task, fingerprints: list[dict[str, Any]]) -> None:
    if not all(map(is_unchanged, task.inputs, fingerprints)):
        raise InputError("changed while it was read; run again once the recording has ended")


def _input_fields(
    task: Task, fingerprints: list[dict[str, Any]], audio: Audio, found: Survey
) -> dict[str, Any]:
    return {
        "files": [
            {"path": as_text(path) if uri else "-", "uri": uri, **facts}
            for path, uri, facts in zip(task.inputs, task.identities(), fingerprints, strict=True)
        ],
        "format": audio.format,
        "encoding": audio.subtype,
        "rate": audio.rate,
        "channels": audio.channels,
        "samples": found.length,
        "seconds": found.length / audio.rate,
        "dc_removed": found.offset[:, 0].tolist(),
    }
