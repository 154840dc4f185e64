import json
import os
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.support import (
    COMMAND,
    meeting,
    native,
    needs_posix,
    read_log,
    snapshot,
    talkers,
    with_hiss,
    write,
)


def planned(result):
    pairs = ((line["input"], line["output"]) for line in map(json.loads, result.out.splitlines()))
    return {one.replace(os.sep, "/"): other.replace(os.sep, "/") for one, other in pairs}


def test_folders_are_searched_and_mirrored_and_a_dry_run_writes_nothing(quick, out):
    for name in ("a/mix.wav", "b/mix.WAV", "b/c/d.e.flac", "._mix.wav", ".trash/x.wav"):
        write(Path("in", name))
    Path("in/notes.txt").write_text("not audio")
    Path("in/b/loop").symlink_to("..")
    assert planned(quick("in", "--dry-run", "--json")) == {
        "in/a/mix.wav": "out/a/mix",
        "in/b/mix.WAV": "out/b/mix",
        "in/b/c/d.e.flac": "out/b/c/d.e",
    }
    assert not out.exists()


@pytest.mark.parametrize("output", ["in/out", "in"])
def test_our_own_results_are_never_inputs(cli, output):
    write("in/mix.wav")
    for _ in range(2):
        result = cli("separate", "in", "-o", output, "-c", "fast", "--images", "--json")
        assert planned(result) == {"in/mix.wav": f"{output}/mix"}


@pytest.mark.parametrize("names", [("a/mix.wav", "b/mix.wav"), ("mix.wav", "mix.flac")])
def test_colliding_names_are_found_before_any_work(quick, out, names):
    quick(write("fine.wav"), *map(write, names)).refused(*map(native, names), code=2)
    assert not out.exists()


def test_a_file_named_twice_is_done_once(quick):
    write("a.wav")
    assert len(planned(quick("a.wav", "./a.wav", "--json"))) == 1


def test_a_folder_without_audio_is_a_failure(quick):
    Path("in").mkdir()
    quick("in").refused("in", "no audio")


def test_an_output_that_is_a_file_is_a_wrong_call(quick, out):
    out.write_text("mine")
    quick(write("a.wav")).refused("not a folder", code=2)


@pytest.mark.slow
@needs_posix
def test_any_name_works_and_stays_text_in_a_bare_environment(tmp_path, out):
    stems = [
        "a b.c",
        "{0}$HOME%s",
        "-dash",
        "two\nlines",
        "音声 é",
        os.fsdecode(b"caf\xe9"),
        "$_^$",
    ]
    for stem in stems:
        write(tmp_path / f"{stem}.wav")
    flags = ["-c", "fast", "-o", "out", "--plot", "-j", "2", "--"]
    command = [*COMMAND, "separate", *flags, *(f"{stem}.wav" for stem in stems)]
    result = subprocess.run(command, cwd=tmp_path, env={}, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert len(result.stdout.splitlines()) == len(stems) + 1
    assert "Glyph" not in result.stderr
    assert sorted(os.listdir(out)) == sorted(stems)
    logged = [Path(read_log(out / stem)["input"]["files"][0]["path"]).stem for stem in stems]
    assert logged == [*stems[:5], r"caf\xe9", "$_^$"]


@pytest.mark.parametrize("name", ["...wav", "..wav", ".cbss-lock.wav"])
def test_output_never_leaves_its_folder(quick, out, tmp_path, name):
    assert quick(write(name, format="WAV")).code == 0
    assert sorted(os.listdir(tmp_path)) == sorted([name, "out"])
    assert len(list(out.glob("_*/log.json"))) == 1


@needs_posix
def test_a_link_out_of_the_output_folder_is_not_followed(quick, out):
    Path("elsewhere").mkdir()
    out.mkdir()
    (out / "a").symlink_to("../elsewhere")
    quick(write("a.wav")).refused("links out")
    assert not snapshot("elsewhere")


def test_mono_files_get_the_whole_command_that_merges_them(cli, out):
    for name, samples in zip(("l.wav", "r 1.wav"), talkers()[0].T, strict=True):
        write(name, samples)
    ran = cli("separate", "l.wav", "r 1.wav", "-c", "fast", "-o", "out")
    assert cli(*shlex.split(ran.err.partition("run: cbss ")[2].splitlines()[0])).code == 0
    assert (ran.code, os.listdir(out)) == (1, ["l"])


@pytest.mark.parametrize("flag", ["--join", "--merge"])
def test_a_file_is_not_put_together_with_itself(quick, flag):
    quick(flag, write("in/d.wav"), "in/../in/d.wav").refused("twice", code=2)


def test_files_of_one_name_are_told_apart_by_their_folders(quick, out):
    pairs = zip(("ann", "ben"), with_hiss(meeting(2, 2, close=True)).T, strict=True)
    paths = [write(f"call/{name}/audio.wav", samples) for name, samples in pairs]
    assert quick("--merge", *paths, "--name", "{track}", "-c", "podcast").code == 0
    assert {"ann.wav", "ben.wav"} < set(os.listdir(out / "audio"))


def test_a_voice_that_was_saved_as_stereo_is_one_microphone(quick, out):
    ann, ben = with_hiss(meeting(2, 2, close=True)).T
    paths = write("Ann.wav", np.c_[ann, ann]), write("Ben.wav", ben)
    ran = quick("--merge", *paths, "--name", "{track}", "-c", "podcast")
    assert (ran.code, ran.err) == (0, "")
    assert {"Ann.wav", "Ben.wav"} < set(os.listdir(out / "Ann"))
