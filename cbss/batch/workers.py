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
                    own.pool = ProcessPoolExecutor(1, context, _exit_with_parent)
                    pools.append(own.pool)
                # Ctrl-C is the parent's to handle. A new worker inherits this from its start.
                signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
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


def _exit_with_parent() -> None:
    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
