"""Carry out a plan, and yield what becomes of each input."""

import os
import shutil
import sys
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice

from cbss.batch.earlier import replaceable, skipped
from cbss.batch.job import perform
from cbss.batch.plan import STDIN, BatchPlan
from cbss.batch.staging import clear_leftovers, staging
from cbss.batch.task import Outcome, Request, Task, failure, lost
from cbss.errors import CbssError, InputError
from cbss.files.audio_in import open_input
from cbss.files.text import as_text
from cbss.recording.stream import Progress
from cbss.system import available_cores

_WAKING_SECONDS = 0.25


def run_batch(
    plan: BatchPlan,
    request: Request,
    jobs: int = 1,
    scheduler: str | None = None,
    *,
    progress: Progress | None = None,
) -> Generator[Outcome, None, None]:
    """Yield one outcome per input, as each ends. Only a lone task reports `progress`."""
    yield from plan.failures
    with ExitStack() as stack:
        for root in {task.root for task in plan.tasks}:
            clear_leftovers(root)
            stack.callback(clear_leftovers, root)
        pending = []
        for planned in plan.tasks:
            try:
                task = _with_streams_copied(planned, stack)
            except (CbssError, OSError) as error:
                yield failure(planned, error)
                continue
            if outcome := skipped(task, request):
                yield outcome
            else:
                pending.append(task)

        if len(pending) == 1 and not scheduler:
            yield perform(pending[0], request, progress)
        elif pending:
            yield from _on_workers(pending, request, min(jobs, len(pending)), scheduler)


def preview(plan: BatchPlan, request: Request) -> Generator[Outcome, None, None]:
    """Yield what `run_batch` would set out to do, writing nothing and decoding no audio."""
    yield from plan.failures
    for task in plan.tasks:
        if not task.streams and (outcome := skipped(task, request)):
            yield outcome
            continue
        try:
            if not task.streams:
                for path in task.inputs:
                    open_input(path).close()
                replaceable(task, request)
        except (CbssError, OSError) as error:
            yield failure(task, error)
            continue
        files = (as_text(path.name) for path in task.inputs)
        names = ", ".join(" + ".join(islice(files, count)) for count in task.parts)
        notes = (f"its microphones are {names}",) if task.layout == "take" else ()
        yield Outcome(task.shown_input, task.shown_output, "planned", notes=notes)


def _on_workers(
    tasks: list[Task], request: Request, jobs: int, scheduler: str | None
) -> Iterator[Outcome]:
    """Yield each outcome. The workers are imported here, so a run on one input starts sooner."""
    share = 1 if scheduler else max(available_cores() // jobs, 1)
    request = replace(request, threads=request.threads or share, jobs=1 if scheduler else jobs)
    if scheduler:
        from cbss.batch.cluster import on_cluster

        yield from on_cluster(scheduler, tasks, request)
        return
    from cbss.batch.workers import local_workers

    with local_workers(jobs) as submit:
        futures = {submit(task, request): task for task in tasks}
        while futures:
            # On Windows, Ctrl-C cannot interrupt a wait.
            done, _ = wait(futures, _WAKING_SECONDS, FIRST_COMPLETED)
            for future in [future for future in futures if future in done]:
                task = futures.pop(future)
                try:
                    yield future.result()
                except Exception as error:
                    yield lost(task, error)


def _with_streams_copied(task: Task, stack: ExitStack) -> Task:
    """Copy pipes to disk beside the results: audio is read more than once, maybe elsewhere."""
    if not task.streams:
        return task
    scratch = stack.enter_context(staging(task.root)).scratch
    copies = {stream: scratch / f"stream_{n}" for n, stream in enumerate(task.streams)}
    for stream, copy in copies.items():
        if stream == STDIN and (sys.stdin is None or os.isatty(0)):
            raise InputError("has no audio on standard input; pipe a file in")
        source = os.fdopen(os.dup(0), "rb") if stream == STDIN else open_input(stream)
        with source, copy.open("wb") as target:
            shutil.copyfileobj(source, target)
    inputs = tuple(copies.get(path, path) for path in task.inputs)
    return replace(task, inputs=inputs, streams=frozenset(copies.values()))
