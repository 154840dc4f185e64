import errno
import os
import signal
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from cbss.batch.staging import clear_leftovers, staging
from tests.support import (
    ROOT,
    audio_in,
    needs_posix,
    read_log,
    snapshot,
    spawn,
    talkers,
    wait_for,
    write,
)

pytestmark = pytest.mark.slow

KILL = 9  # Windows has no such signal, but `os.kill` ends a process all the same.
ENDLESS = ("-c", "paper-iva", "--iterations", 10**6)

# Publishes a new result over an old one, and dies at the nth change to the file system.
DIE_WHILE_PUBLISHING = """
import os, sys
from pathlib import Path
from cbss.batch.staging import staging

root, left = Path(sys.argv[1]), int(sys.argv[2])

def die(event, _):
    global left
    left -= event in ("os.rename", "os.remove", "os.rmdir", "os.chmod")
    if left < 0:
        os._exit(9)

with staging(root) as stage:
    for name in ("source_1.wav", "source_2.wav", "log.json"):
        (stage.result / name).write_text("new")
    sys.addaudithook(die)
    stage.publish(root / "a", lambda: {"source_1.wav", "source_2.wav", "source_3.wav", "log.json"})
"""


@pytest.mark.parametrize("mine", [{}, {"notes.txt": b"mine"}])
def test_death_at_any_step_of_publishing_leaves_the_old_result_or_the_new(tmp_path, mine):
    old = dict.fromkeys(["source_1.wav", "source_2.wav", "source_3.wav", "log.json"], b"old") | mine
    new = dict.fromkeys(["source_1.wav", "source_2.wav", "log.json"], b"new") | mine
    seen, code = [], 9
    while code == 9:
        root = tmp_path / str(len(seen))
        (root / "a").mkdir(parents=True)
        for name, content in old.items():
            (root / "a" / name).write_bytes(content)
        command = [sys.executable, "-c", DIE_WHILE_PUBLISHING, root, str(len(seen))]
        code = subprocess.run(command, cwd=ROOT).returncode
        found = snapshot(root / "a")
        can_swap = not mine and sys.platform == "linux"
        assert found in (old, new) or not (can_swap or "log.json" in found)
        assert mine or found in (old, new) or not (root / "a").exists()
        clear_leftovers(root)
        assert os.listdir(root) == ["a"]
        seen.append(snapshot(root / "a"))
        assert seen[-1] in (old, new)
    assert (code, seen[0], seen[-1]) == (0, old, new)


def test_any_command_clears_what_a_dead_one_left_beside_its_output(cli):
    (left := Path(".cbss-0123456789abcdef")).mkdir()
    (left / "mix.wav").write_bytes(b"half")
    mixture = talkers(seconds=3)[0]
    cli("sync", write("a.wav", mixture[:, 0]), write("b.wav", mixture[:, 1]), "-o", "both.wav")
    assert sorted(os.listdir()) == ["a.wav", "b.wav", "both.wav"]


def test_a_live_runs_folder_is_not_cleared(out):
    with staging(out) as stage:
        clear_leftovers(out)
        assert stage.result.is_dir()
    assert not os.listdir(out)


@pytest.mark.parametrize("inputs", [["a.wav"], ["a.wav", "b.wav"]])
@pytest.mark.parametrize(
    "number", [*(pytest.param(n, marks=needs_posix) for n in (signal.SIGINT, signal.SIGTERM)), KILL]
)
def test_a_stopped_run_leaves_the_earlier_result_and_no_process(quick, out, number, inputs):
    quick(write("a.wav"))
    write("b.wav")
    before = snapshot(out)
    process = spawn("separate", *inputs, "-o", out, "-j", 2, *ENDLESS, start_new_session=True)
    wait_for(lambda: len(list(out.glob(".cbss-*/owner"))) == len(inputs))
    (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
    _, errors = process.communicate(timeout=60)  # Ends only when every worker has gone too.
    if number == KILL:
        assert len(os.listdir(out)) > 1
        assert "skipped" in quick("a.wav", "--skip-existing").out
    else:
        assert (process.returncode, len(errors.splitlines())) == (128 + number, 1), errors
    assert os.listdir(out) == ["a"]
    assert snapshot(out) == before


@needs_posix
@pytest.mark.parametrize("container", ["wav", "flac"])
@pytest.mark.parametrize("missing", [1, 20000])
def test_a_failed_write_is_an_error_and_the_earlier_result_stays(quick, out, container, missing):
    flags = ("--format", container)
    quick(write("a.wav", talkers(seconds=3)[0]), *flags)
    before = snapshot(out)
    limit = max(map(len, before.values())) - missing

    def limit_files():
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    process = spawn("separate", "a.wav", "-c", "fast", "-o", out, *flags, preexec_fn=limit_files)
    _, errors = process.communicate()
    assert process.returncode == 1
    assert "File too large" in errors
    assert len(errors.splitlines()) == 1
    assert snapshot(out) == before


def test_a_folder_that_cannot_be_made_is_an_error(cli):
    write("a.wav")
    cause = "exists" if sys.platform == "win32" else "Not a directory"
    cli("separate", "a.wav", "-o", "a.wav/out").refused("cannot write", cause)


def test_runs_into_one_folder_leave_one_whole_result(cli, out):
    names = [write(f"{n}/mix.wav", talkers(2 + n % 2, seed=n)[0]) for n in range(4)]
    processes = [spawn("separate", name, "-c", "fast", "-o", out) for name in names]
    errors = [process.communicate()[1] for process in processes]
    assert sorted(process.returncode for process in processes) == [0, 1, 1, 1]
    assert sum("another input" in text for text in errors) == 3
    cli("separate", read_log(out / "mix")["input"]["files"][0]["path"], "-c", "fast", "-o", "alone")
    assert audio_in(out) == audio_in("alone")


def test_a_file_system_without_folder_syncs_or_modes_fails_no_run(quick, out, monkeypatch):
    def fsync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(errno.EINVAL, "Invalid argument")

    def chmod(*_, **__):
        raise PermissionError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "fsync", fsync)
    monkeypatch.setattr(os, "chmod", chmod)
    assert [quick(write("a.wav")).code, quick("a.wav", "--seed", 1).code] == [0, 0]
    assert read_log(out / "a")["settings"]["seed"] == 1


def test_a_sync_that_really_fails_is_an_error(quick, monkeypatch):
    def fsync(_):
        raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(os, "fsync", fsync)
    quick(write("a.wav")).refused("Input/output error")
