"""What to do about a result that is already there."""

import filecmp
import os
from contextlib import suppress
from pathlib import Path

from cbss.batch.task import Request, Task
from cbss.errors import OutputError
from cbss.files.fingerprint import is_unchanged
from cbss.files.log import LOG_NAME, Receipt, has_damaged_log, read_receipt
from cbss.system import folded, path_of


def is_up_to_date(task: Task, request: Request) -> bool:
    """Say whether the result is whole, and came from this audio and these settings."""
    receipt = read_receipt(task.folder)
    return (
        receipt is not None
        and receipt.request == request.digest
        and _is_same_input(task, receipt)
        and all(map(is_unchanged, task.inputs, receipt.inputs))
        and all(is_unchanged(task.folder / name, was) for name, was in receipt.outputs.items())
    )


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

    present, ours = set(os.listdir(folder)), set()
    if receipt := read_receipt(folder):
        if not (request.overwrite or _is_same_input(task, receipt)):
            raise OutputError(
                f"{task.shown_output} holds the result of another input; {_way_out(task)}"
            )
        ours = {name for name in (LOG_NAME, *receipt.outputs) if (folder / name).is_file()}
    elif new:
        ours = _identical_files(folder, new)
    ours &= present - request.users_files(folder)

    if inputs := ours & task.protected:
        raise OutputError(f"would replace {min(inputs)}, which this call reads; use another -o")
    arriving = set(map(folded, os.listdir(new))) if new else set()
    if foreign := [name for name in present - ours if folded(name) in arriving]:
        raise OutputError(
            f"{task.shown_output} has a {min(foreign)} that no cbss log accounts for; "
            "move it away, or use another -o"
        )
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


def _identical_files(folder: Path, new: Path) -> set[str]:
    """Return the files that equal the new ones. Without a log, only those are safe to replace."""
    filecmp.clear_cache()
    same = set(filecmp.cmpfiles(folder, new, os.listdir(new), shallow=False)[0])
    return same | {LOG_NAME} if same and has_damaged_log(folder) else same


def _is_same_input(task: Task, receipt: Receipt) -> bool:
    """Say whether the inputs have the same paths, or the same content after a move or a pipe."""
    if len(receipt.inputs) != len(task.inputs):
        return False
    for path, identity, was in zip(task.inputs, task.identities(), receipt.inputs, strict=True):
        if identity is not None and identity == was.get("uri"):
            continue
        still_there = was.get("uri") and os.path.exists(path_of(was["uri"]))
        # Times only speak for one path: files that are copied together can share theirs.
        if still_there or not is_unchanged(path, {**was, "changed_ns": None}):
            return False
    return True
