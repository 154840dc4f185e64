"""What to do about a result that is already there."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from cbss.batch.ownership import edited, identical_files, records_of, require_ours
from cbss.batch.task import Outcome, Request, Task
from cbss.errors import OutputError
from cbss.files.fingerprint import is_same_content, is_unchanged
from cbss.files.log import LOG_NAME, Receipt, has_damaged_log, read_receipt
from cbss.system import folded, path_of


def skipped(task: Task, request: Request) -> Outcome | None:
    """Return the outcome of an input that `--skip-existing` need not, or may not, do again.

    Its result came from this audio. It is whole and has these settings, or else it was edited.
    """
    receipt = read_receipt(task.folder) if request.skip_existing else None
    if not (receipt and _is_same_input(task, receipt)):
        return None
    if not all(map(is_unchanged, task.inputs, receipt.inputs)):
        return None
    outcome = Outcome(task.shown_input, task.shown_output, "skipped")
    if edits := set(edited(task.folder, receipt.outputs)) - request.users_files(task.folder):
        return replace(outcome, notes=(f"the edits to {', '.join(sorted(edits))} are kept",))
    is_whole = all((task.folder / name).exists() for name in receipt.outputs)
    return outcome if is_whole and receipt.request == request.digest else None


def replaceable(task: Task, request: Request, new: Path | None = None) -> set[str]:
    """Return the files of the earlier result, or refuse if they must stay.

    Given the folder of the `new` files, also refuse if one would replace a file of the user's.
    """
    folder = task.folder
    if not Path(os.path.realpath(folder)).is_relative_to(task.root):
        raise OutputError(f"{task.shown_output} links out of the output folder; remove the link")
    if not os.path.lexists(folder):
        return set()
    if not folder.is_dir():
        raise OutputError(f"{task.shown_output} exists and is not a folder; move it away")

    present, records = set(os.listdir(folder)), dict[str, dict[str, Any]]()
    if receipt := read_receipt(folder):
        if not (request.overwrite or _is_same_input(task, receipt)):
            raise OutputError(
                f"{task.shown_output} holds the result of another input; {_way_out(task)}"
            )
        records = receipt.outputs | records_of(folder, [LOG_NAME])
    elif new and (records := identical_files(folder, new)) and has_damaged_log(folder):
        records |= records_of(folder, [LOG_NAME])
    ours = (present & records.keys()) - request.users_files(folder)
    if inputs := ours & task.protected:
        raise OutputError(f"would replace {min(inputs)}, which this call reads; use another -o")
    arriving = set(map(folded, os.listdir(new))) if new else set()
    require_ours(folder, sorted(n for n in present if n in ours or folded(n) in arriving), records)
    return ours


def _way_out(task: Task) -> str:
    """Say how to keep both results. Merged files often have the same names week after week."""
    folders = {path.parent for path in task.inputs}
    if task.layout != "merge" or len(task.inputs) < 2 or len(folders) > 1 or task.streams:
        return "use another -o, or --overwrite"
    folder = str(*folders)
    with suppress(ValueError):  # Windows has no relative path to another drive.
        folder = os.path.relpath(folder)
    if folder == os.curdir:
        folder = os.path.join(os.pardir, task.inputs[0].parent.name)
    return f"to keep it, name this one after its folder with --merge {folder}/, or use another -o"


def _is_same_input(task: Task, receipt: Receipt) -> bool:
    """Say whether the inputs have the same paths, or the same content after a move or a pipe."""
    if len(receipt.inputs) != len(task.inputs):
        return False
    for path, identity, was in zip(task.inputs, task.identities(), receipt.inputs, strict=True):
        if identity is not None and identity == was.get("uri"):
            continue
        still_there = was.get("uri") and os.path.exists(path_of(was["uri"]))
        if still_there or not is_same_content(path, was):
            return False
    return True
