"""Find the inputs and name their folders, before any work starts."""

import os
import re
import stat
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from cbss.batch.staging import RESERVED_PREFIX
from cbss.batch.task import Outcome, Task
from cbss.errors import ConfigError
from cbss.files.inputs import Layout
from cbss.files.log import LOG_NAME, read_receipt

STDIN = Path("/dev/stdin")
_AUDIO_SUFFIXES = {
    *(".wav", ".wave", ".bwf", ".rf64", ".w64", ".flac", ".aif", ".aiff", ".aifc"),
    *(".caf", ".au", ".ogg", ".oga", ".opus", ".mp3"),
}


Search = Callable[[Path], Iterator[Path]]


class _Mixture(NamedTuple):
    shown: str
    files: list[str]
    folder: Path  # Under the output folder.


@dataclass
class Plan:
    """The tasks in order, and what went wrong in finding them."""

    tasks: list[Task] = field(default_factory=list)
    failures: list[Outcome] = field(default_factory=list)


def make_plan(
    arguments: Sequence[str],
    output: Path,
    *,
    layout: Layout | None = None,
    suffixes: Collection[str] = (),
    also_read: Sequence[Path] = (),
) -> Plan:
    """Turn files, folders and `-` into tasks. Names that collide refuse the whole call.

    With a `layout` the arguments make one recording, or if they are folders, takes.
    Folders are also searched for `suffixes`.
    """
    root = _real(output)
    if os.path.exists(root) and not os.path.isdir(root):
        raise ConfigError(f"{output}: is not a folder; give -o a folder")
    plan, are_folders = Plan(), list(map(os.path.isdir, arguments))
    search = partial(
        _search, root=root, suffixes={*_AUDIO_SUFFIXES, *suffixes}, failures=plan.failures
    )
    if layout is None:
        found = [mixture for name in arguments for mixture in _expand(name, search)]
    elif not any(are_folders):
        found = [_Mixture(" + ".join(arguments), list(arguments), _stem(arguments[0]))]
    elif layout == "merge" and all(are_folders):
        layout, found = "take", [take for name in arguments for take in _takes(Path(name), search)]
    elif layout == "merge":
        raise ConfigError(
            "--merge takes one file per microphone, or folders of takes, but not both"
        )
    else:
        raise ConfigError("--join takes the parts of one recording, not a folder")

    located = [(shown, tuple(map(_locate, names)), name) for shown, names, name in found]
    read_in: dict[Path, set[str]] = defaultdict(set)
    for path in [*map(_real, also_read), *(path for _, paths, _ in located for path in paths)]:
        read_in[path.parent].add(path.name)

    claimed: dict[Path, Task] = {}
    for shown, inputs, name in located:
        streams = frozenset(filter(_is_stream, inputs))
        protected = frozenset(read_in.get(root / name, ()))
        task = Task(
            shown,
            str(output / name),
            inputs,
            root,
            root / name,
            streams,
            protected,
            layout or "merge",
        )
        first = claimed.setdefault(name, task)
        if first.inputs != inputs:
            raise ConfigError(
                f"{first.shown_input} and {shown} would both go to {task.shown_output}; "
                "rename one, or give them different -o folders"
            )
    plan.tasks = list(claimed.values())
    return plan


def _expand(argument: str, search: Search) -> list[_Mixture]:
    """Return each file that an argument stands for."""
    if argument == "-" or not os.path.isdir(argument):
        return [_Mixture(argument, [argument], _stem(argument))]
    return [
        _Mixture(str(path), [str(path)], path.parent.relative_to(argument) / _stem(str(path)))
        for path in search(Path(argument))
    ]


def _takes(card: Path, search: Search) -> Iterator[_Mixture]:
    """Yield each folder that holds audio, with its files in natural order."""
    for folder, paths in groupby(search(card), lambda path: path.parent):
        name = folder.relative_to(card) if folder != card else _stem(f"{_real(card).name}.take")
        yield _Mixture(str(folder), [str(path) for path in sorted(paths, key=_natural)], name)


def _natural(path: Path) -> list[str | int]:
    pieces = re.split("([0-9]+)", path.stem.casefold())
    return [int(piece) if n % 2 else piece for n, piece in enumerate(pieces)]


def _search(
    folder: Path, root: Path, suffixes: Collection[str], failures: list[Outcome]
) -> Iterator[Path]:
    """Yield the audio under a folder, but nothing hidden and none of our own results."""

    def report(error: OSError) -> None:
        reason = f"cannot be searched ({error.strerror}); check its rights"
        failures.append(Outcome(os.fsdecode(error.filename), None, "failed", error=reason))

    count, failures_before = 0, len(failures)
    seen = {root, _real(folder)}  # So that a link cannot lead in a circle, or into the output.
    for parent, subfolders, names in os.walk(folder, onerror=report, followlinks=True):
        here, candidates = Path(parent), sorted(subfolders)
        subfolders.clear()
        for name in sorted(candidates, key=lambda name: (here / name).is_symlink()):
            if not name.startswith(".") and (real := _real(here / name)) not in seen:
                seen.add(real)
                subfolders.append(name)
        receipt = read_receipt(here) if LOG_NAME in names else None
        for name in sorted(set(names).difference(receipt.outputs if receipt else ())):
            is_audio = not name.startswith(".") and Path(name).suffix.lower() in suffixes
            if is_audio and not _is_stream(here / name):
                count += 1
                yield here / name
    if not count and len(failures) == failures_before:
        failures.append(
            Outcome(str(folder), None, "failed", "holds no audio files; check the path")
        )


def _stem(argument: str) -> Path:
    stem = "stdin" if argument == "-" else Path(argument).stem
    is_unsafe = stem in ("", ".", "..") or stem.startswith(RESERVED_PREFIX)
    return Path("_" + stem if is_unsafe else stem)


def _locate(argument: str) -> Path:
    path = STDIN if argument == "-" else Path(argument)
    return path if _is_stream(path) else _real(path)


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _is_stream(path: Path) -> bool:
    """Say whether a path can be read only once, or only by this process."""
    try:
        return path == STDIN or stat.S_ISFIFO(os.stat(path).st_mode)
    except OSError:
        return False
