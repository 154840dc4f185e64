"""The values that a batch is made of. All of them can be sent to a worker."""

import errno
import hashlib
import json
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from cbss.batch.naming import DEFAULT_TEMPLATE
from cbss.errors import CbssError
from cbss.files.inputs import Layout, Sync
from cbss.files.text import as_text
from cbss.settings.schema import settings_to_plain
from cbss.settings.values import Settings

if TYPE_CHECKING:
    from cbss.files.labels.reading import LabelFile

# Left out of a digest, so that results from releases without these keys stay up to date.
_NEUTRAL = [
    *((key, "auto") for key in ("channels", "refine", "up_to", "room_tone")),
    *((key, False) for key in ("close", "instruments", "dereverb", "residual", "follow", "choose")),
    *((key, False) for key in ("beamform", "labels", "report")),
    *(("repair", True), ("tries", 1), ("name", DEFAULT_TEMPLATE), ("sync", None), ("turns", None)),
    *(("timeline", "all"), ("flags", [])),
]


@dataclass(frozen=True)
class FilterFile:
    """A filter file, and the SHA-256 that it had when the batch began."""

    path: Path
    sha256: str


@dataclass(frozen=True)
class Products:
    """What to write for each input."""

    container: str = "wav"
    sample_format: str | None = None
    images: bool = False
    save_filter: bool = False
    plot: bool = False
    labels: bool = False
    name: str = DEFAULT_TEMPLATE
    report: bool = False


@dataclass(frozen=True)
class Request:
    """What a batch does to every input: learn a filter by settings, or apply a saved one."""

    method: Settings | FilterFile
    products: Products = Products()
    overwrite: bool = False
    skip_existing: bool = False
    threads: int | None = None
    sync: Sync = field(default_factory=Sync)
    turns: "LabelFile | None" = None
    jobs: int = 1  # That share this machine's memory.

    @cached_property
    def digest(self) -> str:
        """Equal for requests that give the same files."""
        method = self.method
        plain = method.sha256 if isinstance(method, FilterFile) else settings_to_plain(method)
        options = {
            "sync": self.sync.resample,
            "timeline": self.sync.timeline,
            "turns": self.turns and self.turns.sha256,
            "flags": sorted(method.flags) if isinstance(method, Settings) and method.choose else [],
        }
        wanted = _without_neutral([plain, asdict(self.products) | options])
        return hashlib.sha256(json.dumps(wanted, sort_keys=True).encode()).hexdigest()

    def users_files(self, folder: Path) -> set[str]:
        """Return the label file in a result folder that `--turns` names. It is the user's now."""
        is_there = self.turns and self.turns.path.parent == folder.resolve()
        return {self.turns.path.name} if self.turns and is_there else set()


def _without_neutral(value: Any) -> Any:
    if isinstance(value, dict):
        return {k: _without_neutral(v) for k, v in value.items() if (k, v) not in _NEUTRAL}
    return list(map(_without_neutral, value)) if isinstance(value, list) else value


@dataclass(frozen=True)
class Task:
    """One mixture and where its result goes. Paths are absolute, but for the two shown to users."""

    shown_input: str
    shown_output: str
    inputs: tuple[Path, ...]
    root: Path
    folder: Path
    streams: frozenset[Path] = frozenset()  # Inputs that are copies of a pipe.
    protected: frozenset[str] = frozenset()  # Names in `folder` that this batch reads.
    layout: Layout = "merge"  # How several inputs make one recording.
    parts: tuple[int, ...] = ()  # How many of the inputs in a row are parts of one file.

    @property
    def name(self) -> str:
        """The result's folder, below the batch's output folder."""
        return as_text(self.folder.relative_to(self.root).as_posix())

    def identities(self) -> list[str | None]:
        """Return each input's URI, which keeps any byte of a name. A pipe has none."""
        return [None if path in self.streams else path.as_uri() for path in self.inputs]


@dataclass(frozen=True)
class Outcome:
    """What became of one input."""

    input: str
    output: str | None
    status: Literal["done", "skipped", "failed", "planned"]
    error: str | None = None
    warnings: tuple[str, ...] = ()
    files: tuple[str, ...] = ()
    sources: int | None = None
    contrast: float | None = None
    seconds: float | None = None
    notes: tuple[str, ...] = ()
    isolation_db: tuple[float | None, ...] = ()
    isolation_before_db: tuple[float | None, ...] = ()


def failure(task: Task, error: Exception, jobs: int = 1) -> Outcome:
    """Return the outcome of a task that failed, with the cause and what to do."""
    match error:
        case CbssError():
            reason = str(error)
        case OSError() if error.filename in map(str, task.inputs) and error.errno != errno.EEXIST:
            reason = f"cannot be read any more ({error.strerror}); run again"
        case OSError():
            cause = error.strerror or error
            reason = f"cannot write {task.shown_output} ({cause}); check space and rights"
        case MemoryError():
            needed = str(error).partition(" for ")[0] or "no more was free"
            remedy = "lower --jobs" if jobs > 1 else "free some, or use fewer --channels"
            reason = f"ran out of memory ({needed}); {remedy}"
        case _:
            reason = f"internal error, please report it; {error!r}"
    return Outcome(task.shown_input, task.shown_output, "failed", error=reason)


def lost(task: Task, error: Exception) -> Outcome:
    """Return the outcome of a task whose worker gave none."""
    reason = f"its worker died or was lost ({type(error).__name__}); is memory short?"
    return failure(task, CbssError(reason))
