"""What differs between systems. `make test-windows` runs these on Windows' Python too."""

import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest
from imageio_ffmpeg import get_ffmpeg_exe

from cbss import system
from cbss.batch import staging
from cbss.batch.locks import exclusive
from cbss.files.fingerprint import fingerprints_of, is_unchanged
from tests.support import COMMAND, needs_posix, read_log, snapshot, talkers, write

needs_windows = pytest.mark.skipif(sys.platform != "win32", reason="only Windows has this")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has control groups")
@pytest.mark.parametrize(
    ("own", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/a/b", {"a/cpu.max": "300000 100000", "a/b/cpu.max": "max 100000"}, 3),
        ("0::/a", {"cpu.max": "800000 100000", "a/cpu.max": "20000 100000"}, 1),
        ("3:cpu,cpuacct:/gone", {"cpu/cpu.cfs_quota_us": "400", "cpu/cpu.cfs_period_us": "100"}, 4),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, 64),
    ],
)
def test_the_cores_are_limited_by_a_containers_quota(tmp_path, monkeypatch, own, files, cores):
    for name, text in {**files, "own": own}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(system, "_CGROUPS", tmp_path)
    monkeypatch.setattr(system, "_OWN_CGROUP", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    assert system.available_cores() == cores


def test_a_path_comes_back_from_its_uri(tmp_path):
    path = tmp_path / "Zoë 東京 #1 100%.wav"
    assert system.path_of(path.as_uri()) == path


def test_reading_at_a_place_does_not_move_the_file(tmp_path):
    with system.temporary_file(tmp_path) as file:
        file.write(b"a\r\n\x1ab")
        file.seek(1)
        assert (system.read_at(file, 2, 9), file.read(1)) == (b"\n\x1ab", b"\r")
    assert not os.listdir(tmp_path)


def test_a_file_that_is_written_again_at_its_size_has_changed(tmp_path):
    (path := tmp_path / "a").write_bytes(b"one")
    (facts,) = fingerprints_of([path]).result()
    while system.changed_ns(path) == facts["changed_ns"]:  # Until the clock has ticked.
        path.write_bytes(b"two")
    assert not is_unchanged(path, facts)


@pytest.mark.parametrize("can_swap", [True, False])
def test_a_read_only_result_is_replaced_whole(quick, out, monkeypatch, can_swap):
    if not can_swap:
        monkeypatch.setattr(staging, "swap", lambda *_: False)
    quick(write("a.wav"))
    (out / "a/source_1.wav").chmod(stat.S_IREAD)
    assert quick("a.wav", "--seed", 1).code == 0
    assert (read_log(out / "a")["settings"]["seed"], os.listdir(out)) == (1, ["a"])


def test_a_lock_file_that_windows_still_holds_is_opened_again(tmp_path, monkeypatch):
    def refusing(path, mode, refusals=[PermissionError] * 2, real=Path.open):
        if refusals:
            raise refusals.pop()
        return real(path, mode)

    monkeypatch.setattr(system, "IS_WINDOWS", True)
    monkeypatch.setattr(Path, "open", refusing)
    with exclusive(tmp_path / "lock"):
        assert os.listdir(tmp_path) == ["lock"]


def test_names_outside_ascii_pass_through_files_jobs_and_a_narrow_console(cli, out):
    names = ["Zoë", "東京"]
    for name in names:
        write(f"in/{name}.wav")
    command = [*COMMAND, "separate", "in", "-c", "fast", "-o", "out", "-j", "2", "--report"]
    narrow = os.environ | {"PYTHONIOENCODING": "cp1252"}
    for words in (b"2 done", b"2 skipped"):
        ran = subprocess.run([*command, "--skip-existing"], capture_output=True, env=narrow)
        assert (ran.returncode, words in ran.stdout) == (0, True), ran.stderr
    assert sorted(os.listdir(out)) == sorted([*names, "index.html"])


@needs_posix
def test_each_child_has_a_position_of_its_own_in_a_file(tmp_path):
    (tmp_path / "a").write_bytes(b"abc")
    with system.for_child(tmp_path / "a") as (_, one), system.for_child(tmp_path / "a") as (_, two):
        assert [os.read(*options["pass_fds"], 2) for options in (one, two)] == [b"ab", b"ab"]


def test_where_case_does_not_count_two_names_cannot_share_a_result(quick, monkeypatch):
    inputs = write("a/Mix.wav"), write("b/mix.wav", talkers(seed=1)[0])
    if sys.platform == "linux":
        assert quick(*inputs, "--dry-run").code == 0
        monkeypatch.setattr(sys, "platform", "darwin")
    quick(*inputs, "--overwrite").refused("would both go to", code=2)


@needs_windows
def test_a_users_file_that_differs_only_in_case_is_not_replaced(quick, out):
    (out / "a").mkdir(parents=True)
    (out / "a/Source_1.WAV").write_text("mine")
    quick(write("a.wav")).refused("Source_1.WAV")


@needs_windows
def test_a_result_that_another_program_has_open_stays_whole(quick, out):
    quick(write("a.wav"))
    before = snapshot(out)
    with (out / "a/source_2.wav").open("rb"):
        quick("a.wav", "--seed", 1).refused("source_2.wav is open in another program")
    assert snapshot(out) == before


@needs_windows
def test_no_file_is_named_as_a_device_or_a_stream(quick, out):
    Path("t.txt").write_text("0\t0.8\tcon\n0.7\t1.5\ta:b\n")
    quick(write("a .wav"), "--turns", "t.txt", "--name", "{track}")
    assert sorted(os.listdir(out / "a_")) == ["a_b.wav", "con_.wav", "log.json"]


@needs_windows
def test_wildcards_are_expanded_and_brackets_are_none(quick):
    for name in ("a[1].wav", "a1.wav", "b.wav"):
        write(name)
    for pattern, names in (("a*.wav", ["a1.wav", "a[1].wav"]), ("a[1].wa?", ["a[1].wav"])):
        lines = quick(pattern, "--dry-run").out.splitlines()
        assert [line.split()[0] for line in lines if "->" in line] == names


@pytest.mark.slow
def test_every_command_runs_as_a_user_starts_it(tmp_path, monkeypatch):
    (home := tmp_path / "Zoë 東京").mkdir()
    monkeypatch.chdir(home)
    monkeypatch.setenv("TMPDIR", str(home))

    def run(*arguments, **options):
        ran = subprocess.run([*COMMAND, *arguments], capture_output=True, **options)
        assert ran.returncode == 0, ran.stderr
        return ran.stdout

    mixture, truth = talkers(seconds=3)
    write("truth.wav", truth), write("é.wav", mixture[:, 0]), write("b.wav", mixture[:, 1])
    run("sync", "é.wav", "b.wav", "--timeline", "first", "-o", "mix.wav")
    subprocess.run([get_ffmpeg_exe(), "-v", "error", "-i", "mix.wav", "Zoë.m4a"], check=True)
    Path("mine.yaml").write_bytes(run("config", "fast"))
    sound = Path("mix.wav").read_bytes()
    run("separate", "-", "-c", "mine.yaml", "--save-filter", "-o", "out", input=sound)
    run("apply", "out/stdin/filter.npz", "Zoë.m4a", "-o", home / "out", "--report", "--labels")
    run("mix", home / "out/Zoë", "-o", home / "Zoë.mp3", "--intro", "é.wav", "--stems", "stems")
    run("export", "out/Zoë", "--to", "clips", "-o", "clips")
    run("export", "out/Zoë", "--to", "reaper", "-o", "Zoë.rpp")
    assert b"SDR" in run("evaluate", "out/stdin", "-r", "truth.wav")
    assert 'FILE "out/Zoë/source_1.wav"' in Path("Zoë.rpp").read_text("utf-8")
    assert {path.name for path in Path().rglob(".cbss-*")} == {".cbss-receipt.json"}
