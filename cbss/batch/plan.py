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
from cbss.files.takes import Chain, chains_of, takes_of
from cbss.system import folded, storable

STDIN = Path("/dev/stdin")
_AUDIO_SUFFIXES = {
    *(".wav", ".wave", ".bwf", ".rf64", ".w64", ".flac", ".aif", ".aiff", ".aifc"),
    *(".caf", ".au", ".ogg", ".oga", ".opus", ".mp3", ".m4a", ".aac"),
}
# A folder gives these only if it is asked to: a video may be anything, or a copy of the sound.
_OTHER_MEDIA = {
    *(".mp4", ".m4v", ".m4b", ".mov", ".3gp", ".3gpp", ".3ga", ".mkv", ".mka", ".webm", ".weba"),
}
_UNREADABLE_MEDIA = {
    *(".amr", ".wma", ".wv", ".ape", ".ac3", ".mp2", ".dss", ".ds2", ".spx", ".tta", ".dsf"),
    *(".avi", ".wmv", ".flv", ".mts", ".m2ts", ".mxf", ".mpg", ".mpeg", ".ogv", ".vob"),
}


Search = Callable[[Path], Iterator[Path]]


class _Mixture(NamedTuple):
    shown: str
    files: list[str]
    folder: Path  # Under the output folder.
    parts: tuple[int, ...] = ()


@dataclass
class BatchPlan:
    """The tasks in order, and what went wrong in finding them."""

    tasks: list[Task] = field(default_factory=list)
    failures: list[Outcome] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def plan_batch(
    arguments: Sequence[str],
    output: Path,
    *,
    layout: Layout | None = None,
    suffixes: Collection[str] = (),
    also_read: Sequence[Path] = (),
) -> BatchPlan:
    """Turn files, folders and `-` into tasks. Names that collide refuse the whole call.

    With a `layout` the arguments make one recording, or if they are folders, takes.
    Folders are also searched for `suffixes`.
    """
    root = _real(output)
    if os.path.exists(root) and not os.path.isdir(root):
        raise ConfigError(f"{output}: is not a folder; give -o a folder")
    plan, are_folders = BatchPlan(), list(map(os.path.isdir, arguments))
    search = partial(_search, root=root, suffixes={*_AUDIO_SUFFIXES, *suffixes}, plan=plan)
    if layout is None:
        found = [mixture for name in arguments for mixture in _expand(name, search)]
    elif not any(are_folders):
        paths, places = list(map(Path, arguments)), list(map(_locate, arguments))
        if twice := [place for place in places if places.count(place) > 1]:
            raise ConfigError(f"{twice[0].name} is given twice; --{layout} takes each file once")
        chains = chains_of(paths) if layout == "merge" else [paths]
        found = [_chained(" + ".join(arguments), chains, _stem(arguments[0]))]
    elif layout == "merge" and all(are_folders):
        layout = "take"
        found = [take for name in arguments for take in _takes(Path(name), search, plan.failures)]
    elif layout == "merge":
        raise ConfigError(
            "--merge takes one file per microphone, or folders of takes, but not both"
        )
    else:
        raise ConfigError(
            "--join takes files; --merge FOLDER finds its takes, and joins their parts"
        )

    located = [tuple(map(_locate, mixture.files)) for mixture in found]
    read_in: dict[Path, set[str]] = defaultdict(set)
    for path in [*map(_real, also_read), *(path for inputs in located for path in inputs)]:
        read_in[path.parent].add(path.name)

    claimed: dict[str, Task] = {}
    for (shown, _, name, parts), inputs in zip(found, located, strict=True):
        streams = frozenset(filter(_is_stream, inputs))
        protected = frozenset(read_in.get(root / name, ()))
        task = Task(
            shown_input=shown,
            shown_output=str(output / name),
            inputs=inputs,
            root=root,
            folder=root / name,
            streams=streams,
            protected=protected,
            layout=layout or "merge",
            parts=parts,
        )
        first = claimed.setdefault(folded(str(name)), task)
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


def _takes(card: Path, search: Search, failures: list[Outcome]) -> Iterator[_Mixture]:
    """Yield the takes of each folder, with their files in natural order."""
    for folder, paths in groupby(search(card), lambda path: path.parent):
        takes, inner = takes_of(sorted(paths, key=_natural)), folder.relative_to(card)
        for take in takes:
            shown, name = str(folder / take.name), inner / _stem(f"{take.name}.take")
            if len(takes) == 1:
                shown = str(folder)
                name = inner if inner.parts else _stem(f"{_real(card).name}.take")
            if take.doubt:
                failures.append(Outcome(shown, None, "failed", error=take.doubt))
            else:
                yield _chained(shown, take.chains, name)


def _chained(shown: str, chains: list[Chain], folder: Path) -> _Mixture:
    files = [str(path) for chain in chains for path in chain]
    return _Mixture(shown, files, folder, tuple(map(len, chains)))


def _natural(path: Path) -> list[str | int]:
    pieces = re.split("([0-9]+)", path.stem.casefold())
    return [int(piece) if n % 2 else piece for n, piece in enumerate(pieces)]


def _search(folder: Path, root: Path, suffixes: Collection[str], plan: BatchPlan) -> Iterator[Path]:
    """Yield the audio under a folder, but nothing hidden and none of our own results."""
    failures = plan.failures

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
            suffix = "" if name.startswith(".") else Path(name).suffix.lower()
            if suffix in suffixes and not _is_stream(here / name):
                count += 1
                yield here / name
            elif suffix in _OTHER_MEDIA | _UNREADABLE_MEDIA:
                way = (
                    f"add --include {suffix[1:]}" if suffix in _OTHER_MEDIA else "convert it to WAV"
                )
                plan.warnings.append(f"{here / name} was passed over; to use it, {way}")
    if not count and len(failures) == failures_before:
        reason = "holds no audio files; check the path"
        failures.append(Outcome(str(folder), None, "failed", reason))


def _stem(argument: str) -> Path:
    stem = "stdin" if argument == "-" else Path(argument).stem
    is_unsafe = stem in ("", ".", "..") or stem.startswith(RESERVED_PREFIX)
    return Path("_" + stem if is_unsafe else storable(stem))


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
