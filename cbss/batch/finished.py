"""What the commands that read finished results work on: one result, or each in a folder."""

import re
from pathlib import Path
from typing import NamedTuple

from cbss.errors import InputError
from cbss.files.log import LOG_NAME


class Job(NamedTuple):
    """A result's `folder`, what to write, and in a batch the result's place `below` the top."""

    folder: Path
    output: Path
    below: Path = Path()


def jobs_in(folder: Path, output: Path, suffix: str) -> list[Job]:
    """Return the jobs of a folder of results, or none if it is a result itself or holds none.

    Each output has its result's name and the `suffix`, in the folder `output`.
    """
    found = [] if (folder / LOG_NAME).exists() else sorted(folder.rglob(LOG_NAME))
    places = (path.parent.relative_to(folder) for path in found)
    results = [own for own in places if not any(part.startswith(".") for part in own.parts)]
    is_file = output.exists() or re.fullmatch(r"\.[A-Za-z]\w*", output.suffix)
    if results and is_file and not output.is_dir():
        raise InputError(
            f"{folder}: holds results; give -o a folder, or name one such as {folder / results[0]}"
        )
    return [Job(folder / own, output / f"{own}{suffix}", own) for own in results]
