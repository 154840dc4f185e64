import json
import os
import subprocess
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import psutil
import pytest

from cbss.batch import job, run
from cbss.batch.plan import plan_batch
from cbss.batch.task import failure
from tests.support import (
    COMMAND,
    SLOW,
    audio_in,
    fill,
    holder_of,
    native,
    read_log,
    spawn,
    wait_for,
    write,
)

pytestmark = pytest.mark.slow


def test_a_bad_file_does_not_stop_the_rest_and_results_equal_those_alone(cli, out):
    paths = fill(3)
    Path("in/1bad.wav").write_text("not audio")
    result = cli("separate", "in", "-o", out, "--jobs", 2, "--json")
    result.refused("1bad.wav")
    statuses = [json.loads(line)["status"] for line in result.out.splitlines()]
    assert sorted(statuses) == ["done", "done", "done", "failed"]
    for path in paths:
        cli("separate", path, "-o", "alone")
    assert audio_in(out) == audio_in("alone")


def test_a_fault_of_ours_is_one_line_too(quick, monkeypatch):
    monkeypatch.setattr(job, "run_chain", None)
    result = quick(write("a.wav"))
    assert result.code == 1
    assert "a.wav: internal error" in result.err


def test_jobs_share_the_cores(quick, monkeypatch):
    def record(task, request):
        shares.add(request.threads)
        raise SystemExit

    shares = set()
    monkeypatch.setattr(run, "available_cores", lambda: 8)
    monkeypatch.setattr("cbss.batch.workers.local_workers", lambda _: nullcontext(record))
    quick(*fill(3), "--jobs", 2)
    quick("in", "--jobs", 16)
    assert shares == {4, 2}


@pytest.mark.parametrize(("kills", "code"), [(1, 0), (2, 1)])
@pytest.mark.usefixtures("cli")
def test_a_dead_workers_input_is_tried_once_more_and_the_rest_go_on(out, kills, code):
    victim, *_ = fill(3)
    process = spawn("separate", "in", "-o", out, "-j", 2, *SLOW)
    for _ in range(kills):
        worker = wait_for(lambda: holder_of(victim, psutil.Process(process.pid).children()))
        worker.kill()
        wait_for(lambda worker=worker: not worker.is_running())
    _, errors = process.communicate(timeout=120)
    assert process.returncode == code
    assert (f"{native('in/0.wav')}: its worker died" in errors) == bool(code)
    assert sorted(os.listdir(out)) == ["0", "1", "2"][code:]


@pytest.mark.parametrize("name", ["-", "/dev/stdin"])
def test_audio_is_read_from_a_pipe_whose_header_has_no_length(quick, out, name):
    data = bytearray(write("a.wav").read_bytes())
    data[4:8] = data[40:44] = b"\xff" * 4
    command = [*COMMAND, "separate", name, "-c", "fast", "-o", "out"]
    for _ in range(2):  # The same audio again is the same input.
        assert subprocess.run(command, input=data, capture_output=True).returncode == 0
    assert os.listdir(out) == ["stdin"]
    assert read_log(out / "stdin")["input"]["files"][0]["path"] == "-"
    quick("a.wav")
    assert audio_in(out / "stdin") == audio_in(out / "a")


@pytest.mark.parametrize("jobs", [1, 2])
def test_lack_of_memory_says_what_was_needed_and_advises_only_what_helps(quick, jobs):
    (task,) = plan_batch([str(write("a.wav"))], Path("out")).tasks
    with pytest.raises(MemoryError) as caught:
        np.empty(1 << 60, np.uint8)
    error = failure(task, caught.value, jobs).error
    assert "1.00 EiB" in error
    assert ("--jobs" in error) == (jobs > 1)
