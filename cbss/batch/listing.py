"""Keep `OUT/index.html` up to date. It is made from all the logs on disk, of any run."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from cbss.batch.plan import BatchPlan
from cbss.batch.staging import RESERVED_PREFIX, publish_file, staging
from cbss.batch.task import Outcome
from cbss.errors import OutputError
from cbss.files.log import LOG_NAME, Receipt, read_receipt
from cbss.pages import INDEX_NAME
from cbss.pages.index import Failures, failures_in, index_page


def update_index(
    output: Path, plan: BatchPlan, outcomes: Sequence[Outcome], *, is_batch: bool
) -> Path | None:
    """Write the index and return its path. A single input does not get a new index."""
    root = Path(os.path.realpath(output))
    with staging(root) as stage, stage.alone():
        earlier, results = _earlier_failures(root / INDEX_NAME), dict(_results(root))
        failures = _failures(earlier or {}, plan, outcomes)
        if earlier is None and not is_batch and len(results) + len(failures) < 2:
            return None
        if earlier is None and os.path.lexists(root / INDEX_NAME):
            raise OutputError("cbss did not write the one that is there; move it away")
        draft = stage.scratch / INDEX_NAME
        draft.write_bytes(index_page(root, results, failures))
        publish_file(draft, root / INDEX_NAME)
    return output / INDEX_NAME


def has_index(output: Path) -> bool:
    """Say whether a folder has an index of ours."""
    return _earlier_failures(output / INDEX_NAME) is not None


def expects_index(output: Path, plan: BatchPlan, *, is_batch: bool) -> bool:
    """Say whether a call with --report will leave an index of ours in a folder."""
    if os.path.lexists(output / INDEX_NAME):
        return has_index(output)
    own = {task.folder for task in plan.tasks}
    results = _results(Path(os.path.realpath(output)))
    return is_batch or any(folder not in own for folder, _ in results)


def _earlier_failures(path: Path) -> Failures | None:
    try:
        return failures_in(path.read_bytes()) if path.is_file() and not path.is_symlink() else None
    except OSError:
        return None


def _results(root: Path) -> Iterator[tuple[Path, Receipt]]:
    for folder, subfolders, names in os.walk(root):
        subfolders[:] = [name for name in subfolders if not name.startswith(RESERVED_PREFIX)]
        if LOG_NAME in names and (receipt := read_receipt(Path(folder))):
            yield Path(folder), receipt


def _failures(earlier: Failures, plan: BatchPlan, outcomes: Sequence[Outcome]) -> Failures:
    """Keep an earlier call's failure until its input is gone, or has been tried again."""
    paths = {task.shown_output: task.inputs[0] for task in plan.tasks}
    tried = {paths.get(o.output or "") or Path(os.path.realpath(o.input)): o for o in outcomes}
    settled = {str(path) for first in tried for path in (first, *first.parents)}
    kept = {
        path: row for path, row in earlier.items() if os.path.exists(path) and path not in settled
    }
    return kept | {str(path): (o.input, o.error) for path, o in tried.items() if o.error}
