"""Run tasks on a Dask cluster, and give up in one line where Dask itself would wait for ever."""

import logging
import pkgutil
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from cbss.batch.job import perform
from cbss.batch.task import Outcome, Request, Task, failure, lost
from cbss.errors import CbssError, ConfigError
from cbss.signal.threads import in_background
from cbss.version import __version__

Answer = TypeVar("Answer")

_ANSWER_SECONDS = 15
_WORKER_SECONDS = 120  # To wait for the first worker, or for a new one once all are gone.
_POLL_SECONDS = 0.25
_OUR_VERSION = "cbss.version:__version__"  # The standard library looks it up, cbss or not.


def on_cluster(address: str, tasks: Sequence[Task], request: Request) -> Iterator[Outcome]:
    """Yield each task's outcome as it ends. Dask gives a dead worker's task to another."""
    with _connected(address) as client:
        cluster = _Cluster(client, address)
        try:
            cluster.check_scheduler()
            _demand = client.submit(int)  # An adaptive cluster has no worker until it has a task.
            cluster.await_workers()
        except CbssError as error:
            raise ConfigError(str(error)) from None
        waiting = {client.submit(_perform, __version__, t, request, pure=False): t for t in tasks}
        while waiting:
            ended = [future for future in waiting if future.done()]
            if not ended or any(future.status != "finished" for future in ended):
                cluster.await_workers()  # If the cluster itself is at fault, say so once.
            for future in ended:
                task = waiting.pop(future)
                try:
                    yield future.result(_ANSWER_SECONDS)
                except Exception as error:
                    yield lost(task, error)
            time.sleep(0 if ended else _POLL_SECONDS)


def _perform(version: str, task: Task, request: Request) -> Outcome:
    """Guard against a worker that joined too lately to have been checked."""
    if version != __version__:
        return failure(task, CbssError(f"its worker has cbss {__version__}; install {version}"))
    return perform(task, request)


def _working(dask_scheduler: Any) -> set[str]:
    """Return the workers that have not paused, or that still finish a task."""
    workers = dask_scheduler.workers.values()
    return {own.address for own in workers if own in dask_scheduler.running or own.executing}


class _Cluster:
    """Watches that a scheduler answers, and has workers that can do our work."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._name = client, f"the Dask scheduler at {address}"
        self._checked: set[str] = set()

    def check_scheduler(self) -> None:
        """Refuse a scheduler that could not unpack our tasks."""
        versions = self._ask(self._client.get_versions)
        _require_same_versions(self._name, versions["scheduler"], versions["client"])
        try:
            version = self._ask(self._client.run_on_scheduler, pkgutil.resolve_name, _OUR_VERSION)
        except ImportError:
            version = None
        _require_same_cbss(self._name, version)

    def await_workers(self) -> None:
        """Return once there are workers, all of them fit."""
        deadline = time.monotonic() + _WORKER_SECONDS
        while not (workers := self._ask(self._client.run_on_scheduler, _working)):
            if time.monotonic() > deadline:
                raise CbssError(
                    f"{self._name} has had no worker for {_WORKER_SECONDS} s that is not paused "
                    "for lack of memory; start one"
                )
            time.sleep(_POLL_SECONDS)
        for worker in sorted(workers - self._checked):
            versions, name = self._ask(self._client.get_versions), f"the Dask worker at {worker}"
            if "packages" not in versions["workers"].get(worker, {}):
                continue  # It has just left.
            _require_same_versions(name, versions["workers"][worker], versions["client"])
            options = {"workers": [worker], "on_error": "return"}
            answer = self._ask(self._client.run, pkgutil.resolve_name, _OUR_VERSION, **options)
            if isinstance(version := answer.get(worker), str | ImportError):
                _require_same_cbss(name, version)
                self._checked.add(worker)

    def _ask(self, call: Callable[..., Answer], *arguments: object, **options: object) -> Answer:
        try:
            return in_background(lambda: call(*arguments, **options)).result(_ANSWER_SECONDS)
        except ImportError:
            raise
        except Exception:  # A client without its scheduler fails in many ways.
            raise CbssError(f"{self._name} no longer answers; restart it and run again") from None


def _require_same_versions(name: str, *ends: dict[str, Any]) -> None:
    pythons = [".".join(end["host"]["python"].split(".")[:2]) for end in ends]
    dasks = [end["packages"]["distributed"] for end in ends]
    for what, (theirs, ours) in (("Python", pythons), ("Dask", dasks)):
        if theirs != ours:
            raise CbssError(f"{name} has {what} {theirs}; install {ours} there, as here")


def _require_same_cbss(name: str, version: object) -> None:
    if version != __version__:
        has = f"cbss {version}" if isinstance(version, str) else "no cbss"
        raise CbssError(f"{name} has {has}; install cbss {__version__} there, as here")


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise ConfigError(
            "--scheduler needs Dask: pip install 'dask[distributed]', or cbss's 'cluster' extra"
        ) from None
    for name in ("distributed", "distributed.client", "tornado", "asyncio"):  # We report failures.
        logging.getLogger(name).setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", module="distributed")
    try:
        client = Client(address, timeout=_ANSWER_SECONDS // 3, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConfigError(f"cannot use the Dask scheduler at {address}: {error}") from None
    try:
        yield client
    finally:
        with suppress(Exception):
            client.close(timeout=1)
