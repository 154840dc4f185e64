"""Run tasks in processes on this machine."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager

from cbss.batch.job import perform
from cbss.batch.task import Outcome, Request, Task
from cbss.system import avoid_wmi, shield_new_workers

Submit = Callable[[Task, Request], Future[Outcome]]


@contextmanager
def local_workers(count: int) -> Iterator[Submit]:
    """Run tasks in `count` processes.

    Each process is a pool of its own, watched by a thread. In one shared pool, a process that
    dies would fail every task.
    """
    own, pools = threading.local(), list[ProcessPoolExecutor]()
    starting, stopped = threading.Lock(), threading.Event()

    def attempt(task: Task, request: Request) -> Outcome:
        try:
            with starting:
                if stopped.is_set():
                    raise InterruptedError
                if not hasattr(own, "pool"):
                    context = multiprocessing.get_context("spawn")
                    own.pool = ProcessPoolExecutor(1, context, _start_worker)
                    pools.append(own.pool)
                shield_new_workers()  # Ctrl-C is the parent's to handle.
                future = own.pool.submit(perform, task, request)
            return future.result()
        except BrokenProcessPool:
            del own.pool
            raise

    def run(task: Task, request: Request) -> Outcome:
        try:
            return attempt(task, request)
        except BrokenProcessPool:  # The death may have had nothing to do with this input.
            return attempt(task, request)

    watchers = ThreadPoolExecutor(count)
    try:
        yield lambda task, request: watchers.submit(run, task, request)
    finally:
        with starting:
            stopped.set()
            for worker in multiprocessing.active_children():
                worker.kill()  # Idle, or interrupted; the caller clears what it leaves.
        watchers.shutdown(cancel_futures=True)
        for pool in pools:
            pool.shutdown()


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and exit if the parent dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    avoid_wmi()

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
