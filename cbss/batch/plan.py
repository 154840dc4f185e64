"""Find the inputs and name their folders, before any work starts."""

import os
import stat
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from cbss.batch.staging import RESERVED_PREFIX
from cbss.batch.task import Outcome, Task
from cbss.errors import ConfigError
from cbss.files.log import LOG_NAME, read_receipt

STDIN = Path("/dev/stdin")
_AUDIO_SUFFIXES = {
    *(".wav", ".wave", ".bwf", ".rf64", ".w64", ".flac", ".aif", ".aiff", ".aifc"),
    *(".caf", ".au", ".ogg", ".oga", ".opus", ".mp3"),
}


@dataclass
class Plan:
    """The tasks in order, and what went wrong in finding them."""

    tasks: list[Task] = field(default_factory=list)
    failures: list[Outcome] = field(default_factory=list)


def make_plan(
    arguments: Sequence[str], output: Path, *, merge: bool, also_read: Sequence[Path] = ()
) -> Plan:
    """Turn files, folders and `-` into tasks. Names that collide refuse the whole call."""
    root = _real(output)
    if os.path.exists(root) and not os.path.isdir(root):
        raise ConfigError(f"{output}: is not a folder; give -o a folder")
    plan = Plan()
    if not merge:
        found = [mixture for name in arguments for mixture in _expand(name, root, plan.failures)]
    elif any(map(os.path.isdir, arguments)):
        raise ConfigError("--merge takes one file per microphone, not a folder")
    else:
        found = [(list(arguments), _stem(arguments[0]))]

    located = [(names, tuple(map(_locate, names)), name) for names, name in found]
    read_in: dict[Path, set[str]] = defaultdict(set)
    for path in [*map(_real, also_read), *(path for _, paths, _ in located for path in paths)]:
        read_in[path.parent].add(path.name)

    claimed: dict[Path, Task] = {}
    for names, inputs, name in located:
        streams = frozenset(filter(_is_stream, inputs))
        protected = frozenset(read_in.get(root / name, ()))
        shown = " + ".join(names)
        task = Task(shown, str(output / name), inputs, root, root / name, streams, protected)
        first = claimed.setdefault(name, task)
        if first.inputs != inputs:
            raise ConfigError(
                f"{first.shown_input} and {shown} would both go to {task.shown_output}; "
                "rename one, or give them different -o folders"
            )
    plan.tasks = list(claimed.values())
    return plan


def _expand(argument: str, root: Path, failures: list[Outcome]) -> list[tuple[list[str], Path]]:
    """Return each mixture that an argument stands for: its files, and its folder under `root`."""
    if argument == "-" or not os.path.isdir(argument):
        return [([argument], _stem(argument))]
    paths = _search(Path(argument), root, failures)
    return [([str(path)], path.parent.relative_to(argument) / _stem(str(path))) for path in paths]


def _search(folder: Path, root: Path, failures: list[Outcome]) -> Iterator[Path]:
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
            is_audio = not name.startswith(".") and Path(name).suffix.lower() in _AUDIO_SUFFIXES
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
