"""The one rule for what any command may replace or delete.

A file is ours if a record says that we wrote it, and it still has the content that we gave it. A
result's record is its log. Stems and clips have a hidden receipt in their folder. Besides what is
ours, only the one file that `-o` names is ever replaced, and no input is.
"""

import filecmp
import json
import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cbss.errors import OutputError
from cbss.files.fingerprint import fingerprints_of, is_same_content, is_unchanged

RECEIPT_NAME = ".cbss-receipt.json"

Records = Mapping[str, Mapping[str, Any]]  # Fingerprints by file name.


@dataclass(frozen=True)
class Claim:
    """What a command may do: the `inputs` that it must spare, and whether it may `overwrite`.

    An input's fingerprint, if it has one, finds it again after it was moved.
    """

    inputs: Mapping[Path, Mapping[str, Any]]
    overwrite: bool

    def on_file(self, target: Path) -> None:
        """Refuse to write the file that `-o` names, unless it is free or may be overwritten."""
        for path, recorded in self.inputs.items():
            if _is_same_file(path, target) or is_same_content(target, recorded):
                raise OutputError(
                    f"{target}: would overwrite {path.name}, one of the inputs; "
                    "choose another name or folder"
                )
        if target.is_dir():
            raise OutputError(f"{target}: is a folder; choose another name")
        if os.path.lexists(target) and not self.overwrite:
            raise OutputError(f"{target}: exists; choose another name, or give --overwrite")

    def on_folder(self, folder: Path, names: Iterable[str], records: Records) -> None:
        """Refuse to replace or delete these files of a folder, unless each is free or ours."""
        for name in names:
            target = folder / name
            Claim(self.inputs, overwrite=True).on_file(target)
            require_ours(folder, [name], records)
            Claim({}, self.overwrite).on_file(target)


def edited(folder: Path, records: Records) -> list[str]:
    """Return the recorded files of a folder that somebody has changed since."""
    present = set(os.listdir(folder)) & records.keys()
    return sorted(name for name in present if not is_unchanged(folder / name, records[name]))


def require_ours(folder: Path, names: Iterable[str], records: Records) -> None:
    """Refuse if any of these files of a folder exists, and is not just as we wrote it."""
    for name in names:
        if not os.path.lexists(folder / name) or is_unchanged(folder / name, records.get(name, {})):
            continue
        why = "was edited since cbss wrote it" if name in records else "is not known to be cbss's"
        raise OutputError(
            f"{name} in {folder.name or 'this folder'} {why}, so it is kept; "
            "move it away, or write to another folder"
        )


def identical_files(folder: Path, new: Path) -> dict[str, dict[str, Any]]:
    """Return records of the files that equal those in `new`. To replace them loses nothing."""
    filecmp.clear_cache()
    return records_of(folder, filecmp.cmpfiles(folder, new, os.listdir(new), shallow=False)[0])


def records_of(folder: Path, names: Collection[str]) -> dict[str, dict[str, Any]]:
    """Return the fingerprints of some files in a folder."""
    found = fingerprints_of([folder / name for name in names]).result()
    return dict(zip(names, found, strict=True))


def read_records(folder: Path) -> dict[str, dict[str, Any]]:
    """Return what a folder's receipt records. Without a whole one, nothing there is ours."""
    try:
        files = json.loads((folder / RECEIPT_NAME).read_bytes())["files"]
        return {name: dict(facts) for name, facts in files.items() if Path(name).name == name}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return {}


def write_records(folder: Path, records: Records) -> None:
    """Write a receipt."""
    receipt = {"format": "cbss-receipt", "format_version": 1, "files": records}
    (folder / RECEIPT_NAME).write_text(json.dumps(receipt, indent=2), "ascii")


def _is_same_file(one: Path, other: Path) -> bool:
    is_linked = one.exists() and other.exists() and one.samefile(other)
    return is_linked or os.path.realpath(one) == os.path.realpath(other)
