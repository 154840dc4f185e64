"""One task from start to end. Local workers and cluster workers run this same code."""

import os
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cbss.batch.allocator import keep_freed_memory
from cbss.batch.earlier import replaceable
from cbss.batch.naming import source_names, tracks_of
from cbss.batch.ownership import records_of
from cbss.batch.products import Writer, Written
from cbss.batch.staging import staging
from cbss.batch.task import FilterFile, Outcome, Request, Task, failure
from cbss.errors import InputError
from cbss.files.config import load_settings
from cbss.files.filter_file import load_filter
from cbss.files.fingerprint import digest, fingerprints_of, is_unchanged
from cbss.files.inputs import Audio, open_audio
from cbss.files.log import learning_fields, stereo_pairs, write_log
from cbss.files.text import as_text
from cbss.pipeline.chain import run_chain
from cbss.pipeline.result import Result
from cbss.pipeline.talk import Talk
from cbss.pipeline.troubles import doubts_of, faults_of
from cbss.recording.roles import Role
from cbss.recording.stream import Progress
from cbss.recording.survey import Survey
from cbss.separation.separator import SavedSeparator
from cbss.settings.limits import require_supported
from cbss.settings.values import Settings

_LOSSY = "the input is lossy, which costs quality; record as WAV or FLAC where you can"


def perform(task: Task, request: Request, progress: Progress | None = None) -> Outcome:
    """Separate one input and publish its result. Whatever goes wrong becomes the outcome."""
    started = time.perf_counter()
    keep_freed_memory()
    try:
        with (
            staging(task.root) as stage,
            open_audio(
                task.inputs, stage.scratch, task.layout, request.sync, task.parts, progress
            ) as audio,
        ):
            replaceable(task, request)  # Refuse before the work, where that can be known.
            log = _produce(task, request, audio, stage.result, progress)
            log["timings"]["total"] = round(time.perf_counter() - started, 4)
            write_log(stage.result, log)
            stage.publish(task.folder, partial(replaceable, task, request, stage.result))
    except Exception as error:  # Not even a fault of ours may cost the rest of the night's batch.
        return failure(task, error, request.jobs)
    return Outcome(
        task.shown_input,
        task.shown_output,
        "done",
        warnings=tuple(log["warnings"]),
        notes=tuple(log["notes"]),
        files=tuple(output["file"] for output in log["outputs"]),
        sources=log["output"]["sources"],
        contrast=log.get("contrast"),
        isolation_db=tuple(source["isolation_db"] for source in log["sources"]),
        isolation_before_db=tuple(source["isolation_before_db"] for source in log["sources"]),
        seconds=log["timings"]["total"],
    )


def _produce(
    task: Task, request: Request, audio: Audio, folder: Path, progress: Progress | None
) -> dict[str, Any]:
    """Write every file but the log into `folder`, and return the log's fields."""
    started = time.perf_counter()
    require_supported(audio.channels, audio.rate)  # Before reading gigabytes for the digest.
    _require_distinct_names(task, request, audio)
    if request.sync.resample and audio.lone:
        raise InputError(f"{audio.lone[0]} shares no sound with the other files; leave out --sync")
    fingerprints = fingerprints_of(task.inputs)
    given = request.turns.turns_of(task.name) if request.turns else None
    saved = request.method if isinstance(request.method, FilterFile) else None
    method = _loaded(request.method) if isinstance(request.method, FilterFile) else request.method
    result = run_chain(
        audio, method, load_settings, given=given, threads=request.threads, progress=progress
    )
    origin = {} if saved else learning_fields(result)
    for key, file in (("filter", saved), ("turns", request.turns)):
        if file:
            origin[key] = {"path": as_text(file.path), "sha256": file.sha256}
    learned_at = time.perf_counter()

    writer = Writer(task, request, audio, result, folder)
    try:
        written = writer.write_sound()
    finally:
        _require_unchanged(task, fingerprints.result())

    lossy = [_LOSSY] if audio.is_lossy else []
    log = {
        "name": task.name,
        "input": _input_fields(task, fingerprints.result(), audio, result.recording.survey),
        "request": request.digest,
        **origin,
        "plan": result.plain_plan,
        "warnings": [*audio.warnings, *lossy, *result.verdict.warnings],
        "notes": [*audio.notes, *result.notes],
        "sync": audio.clocks,
        "findings": [finding.plain() for finding in result.recording.findings],
        "stray_sounds": result.stray_sounds,
        **_output_fields(written, result, audio),
        **_timeline_fields(written.talk, result),
    }
    writer.write_extras(written, log)
    outputs = records_of(folder, sorted(os.listdir(folder)))
    seconds = {"learn": learned_at - started, "write": time.perf_counter() - learned_at}
    log["timings"] = {key: round(value, 4) for key, value in seconds.items()}
    return log | {"outputs": [{"file": name, **facts} for name, facts in outputs.items()]}


def _require_distinct_names(task: Task, request: Request, audio: Audio) -> None:
    """Refuse track names that collide before the work, not after it."""
    if isinstance(request.method, Settings) and request.method.close and not request.turns:
        picks = request.method.channels
        microphones = picks.numbers if picks else range(1, audio.channels + 1)
        tracks = tracks_of(audio.slate.tracks, microphones)
        source_names(request.products.name, task.folder.name, tracks)


def _output_fields(written: Written, result: Result, audio: Audio) -> dict[str, Any]:
    encoding, tracks, roles = written.encoding, result.figures.tracks, result.recording.roles
    music = {
        path.name: roles.names[channel]
        for path, channel in zip(written.paths, result.separator.heard_at, strict=True)
        if roles.by_channel[channel] == Role.MUSIC
    }
    return {
        "sources": [
            {
                "file": path.name,
                "microphone": result.microphones[n],
                "speaker": track.name,
                "track": as_text(written.track_names[n] or "") or None,
                "speaking_seconds": round(float(np.diff(written.talk.spans[n]).sum()), 2),
                "isolation_db": track.isolation_db,
                "isolation_before_db": track.isolation_before_db,
            }
            for n, (path, track) in enumerate(zip(written.paths, tracks, strict=True))
        ],
        "stereo_pairs": stereo_pairs(music, audio.file_of_channel),
        "output": {
            "sources": len(tracks),
            "channels": encoding.channels,
            "ref_mic": result.microphones[0],
            "format": encoding.libsndfile["format"],
            "sample_format": encoding.sample_format,
            "gain": written.gain,
        },
    }


def _timeline_fields(talk: Talk, result: Result) -> dict[str, Any]:
    """Return who spoke when, and the times of the doubts and the damage."""
    faults = (*faults_of(result, repaired=False), *faults_of(result, repaired=True))
    marks = sorted([*doubts_of(result), *faults], key=lambda moment: moment.start)
    return {
        "segments": [
            {"source": source, "speaker": as_text(speaker), "start": start, "stop": stop}
            for start, stop, source, speaker in talk.turns
        ],
        "outside_turns": [{"source": n, "start": a, "stop": b} for a, b, n, _ in talk.outside],
        "marks": [
            {"start": round(float(start), 3), "stop": round(float(stop), 3), "text": words}
            for words, start, stop, *_ in marks
        ],
    }


def _loaded(saved: FilterFile) -> SavedSeparator:
    chosen = load_filter(saved.path)
    if digest(saved.path) != saved.sha256:
        raise InputError(f"was not filtered, because {saved.path.name} changed during the batch")
    return chosen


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
        "layout": task.layout,
        "format": audio.format,
        "encoding": audio.subtype,
        "rate": audio.rate,
        "channels": audio.channels,
        "samples": found.length,
        "seconds": found.length / audio.rate,
        "first_starts_at": round(audio.first_starts_at, 6),
        "timecode": audio.slate.start,
        "dc_removed": found.offset[:, 0].tolist(),
    }
