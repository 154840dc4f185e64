"""Real Dask clusters on loopback, started with the manual's own commands."""

import json
import os
import platform
import re
import subprocess
import sys
from contextlib import ExitStack, suppress

import psutil
import pytest
from distributed import Client, LocalCluster

from cbss.batch import cluster
from tests.support import ROOT, SLOW, audio_in, fill, holder_of, needs_posix, spawn, wait_for, write

MANUAL = (ROOT / "docs/batches.md").read_text("utf-8")


class Dask:
    def __init__(self, stack, folder):
        self.stack, self.contact = stack, folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "0", "", "--scheduler-file", self.contact)
        self.address = wait_for(self._address)

    def worker(self, before="", options=("--nworkers", "1", "--no-nanny")):
        return self._start("worker", self.address.split(":")[-1], before, *options)

    def _start(self, role, port, before, *more):
        line = re.search(f"^dask ({role} .*)", MANUAL, re.M)[1].replace("8786", port)
        code = f"import sys\n{before}\nfrom dask.__main__ import main\nmain()"
        command = [sys.executable, "-c", code, *line.split(), *more]
        silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        process = self.stack.enter_context(subprocess.Popen(command, cwd="/", **silent))
        self.stack.callback(process.kill)
        return psutil.Process(process.pid)

    def _address(self):
        with suppress(OSError, ValueError):
            return json.loads(self.contact.read_text())["address"]

    def separate(self, *more):
        process = spawn("separate", "in", "-o", "out", "--scheduler", self.address, *SLOW, *more)
        self.stack.callback(process.kill)
        return process


@pytest.fixture
def dask(cli, tmp_path):
    if sys.platform == "win32":
        pytest.skip("Dask's own scheduler does not start under Wine")
    with ExitStack() as stack:
        yield Dask(stack, tmp_path)


@pytest.mark.slow
def test_a_cluster_listens_on_loopback_and_finishes_though_a_worker_is_killed(cli, out, dask):
    paths, workers = fill(4), [dask.worker(), dask.worker()]
    process = dask.separate("--report")
    wait_for(lambda: any(holder_of(path, workers[:1]) for path in paths))
    for member in (dask.scheduler, workers[0]):
        hosts = [each.laddr.ip for each in member.net_connections() if each.status == "LISTEN"]
        assert hosts == ["127.0.0.1"] * 2
    workers[0].kill()
    _, errors = process.communicate(timeout=180)
    assert process.returncode == 0, errors
    assert sorted(os.listdir(out)) == ["0", "1", "2", "3", "index.html"]
    cli("separate", "in", "-o", "local/out", "-j", 2, "--report", *SLOW)
    assert audio_in(out) == audio_in("local/out")


@pytest.mark.parametrize(
    ("before", "words"),
    [
        ("sys.modules['cbss'] = None", "has no cbss"),
        ("import cbss.version; cbss.version.__version__ = '0.0.9'", "has cbss 0.0.9"),
        (
            "import distributed.versions as v\n"
            "v.get_package_info = lambda _: {'distributed': '2020.1.0'}",
            "has Dask 2020.1.0",
        ),
        (
            "import distributed.versions as v\nv.get_system_info = lambda: {'python': '3.9.1'}",
            "has Python 3.9",
        ),
    ],
)
def test_an_unfit_worker_is_named_before_any_work(quick, out, dask, before, words):
    dask.worker(before)
    quick(write("a.wav"), "--scheduler", dask.address).refused("worker at", words, code=2)
    assert not out.exists()


@pytest.mark.slow
def test_a_scheduler_that_dies_gives_one_line(dask):
    paths, worker = fill(6), dask.worker()
    process = dask.separate()
    wait_for(lambda: any(holder_of(path, [worker]) for path in paths))
    dask.scheduler.kill()
    _, errors = process.communicate(timeout=90)
    assert process.returncode == 1
    (line,) = [line for line in errors.splitlines() if not line.startswith("cbss: warning")]
    assert "no longer answers" in line


def test_a_cluster_that_loses_every_worker_is_given_up(quick, dask, monkeypatch):
    worker = dask.worker("import os, cbss.batch.job as j; j.perform = lambda *_: os._exit(1)")
    wait_for(lambda: sum(each.status == "ESTABLISHED" for each in worker.net_connections()))
    monkeypatch.setattr(cluster, "_WORKER_SECONDS", 2)
    quick(write("a.wav"), "--scheduler", dask.address).refused("no worker for 2 s")


@pytest.mark.slow
def test_a_worker_that_has_paused_for_memory_is_not_waited_for(quick, dask, monkeypatch):
    dask.worker(options=("--nworkers", "1", "--no-nanny", "--memory-limit", "10MB"))
    with Client(dask.address) as client:
        wait_for(
            lambda: "paused" in client.run(lambda dask_worker: dask_worker.status.name).values()
        )
    monkeypatch.setattr(cluster, "_WORKER_SECONDS", 2)
    quick(write("a.wav"), "--scheduler", dask.address).refused("paused", "memory", code=2)


@pytest.mark.slow
@needs_posix
def test_an_adaptive_cluster_gets_tasks_before_it_has_a_worker(quick, out):
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as adaptive:
        adaptive.adapt(minimum=0, maximum=1, interval="100ms")
        assert quick(write("a.wav"), "--scheduler", adaptive.scheduler_address).code == 0
    assert (out / "a/source_1.wav").exists()


def test_a_cluster_without_its_extra_says_what_to_install(quick, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    quick(write("a.wav"), "--scheduler", "tcp://127.0.0.1:1").refused("pip install", code=2)


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is tuned")
def test_the_nannys_trim_threshold_does_not_make_workers_fetch_fresh_pages():
    def page_faults(first):
        code = (
            f"import resource as r, numpy as np, cbss.batch.allocator as a; {first}\n"
            "faults = lambda: r.getrusage(r.RUSAGE_SELF).ru_minflt; before = faults()\n"
            "for _ in range(50): np.ones(1 << 17) + np.ones(1 << 17)\n"
            "print(faults() - before)"
        )
        nannys = {**os.environ, "MALLOC_TRIM_THRESHOLD_": "65536"}
        return int(subprocess.check_output([sys.executable, "-c", code], env=nannys))

    assert 10 * page_faults("a.keep_freed_memory()") < page_faults("")
