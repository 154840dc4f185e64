"""Keep `OUT/index.html` up to date. It is made from all the logs on disk, of any run."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from cbss.batch.plan import BatchPlan
from cbss.batch.staging import RESERVED_PREFIX, publish_file, staging
from cbss.batch.task import Outcome
from cbss.errors import OutputError
from cbss.files.log import LOG_NAME, Receipt, read_receipt
from cbss.pages import INDEX_NAME
from cbss.pages.index import Failures, index_page, is_untouched

_FAILURES_NAME = RESERVED_PREFIX + "failures.json"  # It has the paths that the page must not have.


def update_index(
    output: Path, plan: BatchPlan, outcomes: Sequence[Outcome], *, is_batch: bool
) -> Path | None:
    """Write the index and return its path. A single input does not get a new index."""
    root = Path(os.path.realpath(output))
    with staging(root) as stage, stage.alone():
        exists, results = has_index(root), dict(_results(root))
        failures = _failures(_earlier_failures(root), plan, outcomes)
        if not (exists or is_batch) and len(results) + len(failures) < 2:
            return None
        if not exists and os.path.lexists(root / INDEX_NAME):
            raise OutputError("cbss did not write the one that is there; move it away")
        (stage.result / INDEX_NAME).write_bytes(index_page(root, results, failures))
        (stage.result / _FAILURES_NAME).write_text(json.dumps(failures), "ascii")
        if failures:
            publish_file(stage.result / _FAILURES_NAME, root / _FAILURES_NAME)
        else:
            (root / _FAILURES_NAME).unlink(missing_ok=True)
        publish_file(stage.result / INDEX_NAME, root / INDEX_NAME)
    return output / INDEX_NAME


def has_index(output: Path) -> bool:
    """Say whether a folder has an index of ours."""
    path = output / INDEX_NAME
    with suppress(OSError):
        return path.is_file() and not path.is_symlink() and is_untouched(path.read_bytes())
    return False


def _earlier_failures(root: Path) -> Failures:
    try:
        rows = json.loads((root / _FAILURES_NAME).read_bytes())
        return {path: (str(name), str(error)) for path, (name, error) in rows.items()}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}


def _results(root: Path) -> Iterator[tuple[Path, Receipt]]:
    for folder, subfolders, names in os.walk(root):
        subfolders[:] = [name for name in subfolders if not name.startswith(RESERVED_PREFIX)]
        if LOG_NAME in names and (receipt := read_receipt(Path(folder))):
            yield Path(folder), receipt


def _failures(earlier: Failures, plan: BatchPlan, outcomes: Sequence[Outcome]) -> Failures:
    """Keep an earlier call's failure until its input is gone, or has been tried again."""
    tasks, tried, failed = {task.shown_output: task for task in plan.tasks}, [], Failures()
    for outcome in outcomes:
        task = tasks.get(outcome.output or "")
        tried.append(path := task.inputs[0] if task else Path(os.path.realpath(outcome.input)))
        name = task.name if task else path.name
        if outcome.error:  # The remedy may hold a path, and is of use only at the terminal.
            cause = outcome.error.replace(outcome.output or name, name).partition("; ")[0]
            failed[str(path)] = (name, cause)
    settled = {str(path) for first in tried for path in (first, *first.parents)}
    left = (path for path in earlier if os.path.exists(path) and path not in settled)
    return {path: earlier[path] for path in left} | failed
