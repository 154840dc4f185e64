"""No command replaces what cbss did not write, what was edited since, or an input."""

import json
import os
import shutil
from pathlib import Path

import pytest

from cbss.batch.ownership import RECEIPT_NAME, read_records
from tests.support import ROOT, meeting, snapshot, with_hiss, write

MIX = with_hiss(meeting(2, 2, 6, close=True))
TURNS = "0\t2.3\tAnn\n2\t4.3\tBen\n4\t6\tAnn\n"
CLIPS = ("export", "out/a", "--to", "clips", "-o", "clips", "--overwrite")


@pytest.fixture
def result(quick):
    Path("t.txt").write_text(TURNS)
    assert quick(write("a.wav", MIX), "--turns", "t.txt").code == 0


def edit_segments(**changes):
    segments = json.loads(Path("clips/segments.json").read_text())
    Path("clips/segments.json").write_text(json.dumps([segments[0] | changes, *segments[1:]]))


@pytest.mark.parametrize("flags", [("-o", "ep.wav", "--stems", "."), ("-o", "l.wav")])
def test_recordings_that_were_moved_are_still_inputs(cli, monkeypatch, flags):
    paths = write("ep/l.wav", MIX[:, 0]), write("ep/r.wav", MIX[:, 1])
    cli("separate", "--merge", *paths, "-c", "podcast", "--name", "{track}", "-o", "ep/out")
    os.rename("ep", "renamed")
    monkeypatch.chdir("renamed")
    before = snapshot(".")
    cli("mix", "out/l", *flags, "--overwrite").refused("l.wav", "one of the inputs")
    assert snapshot(".") == before


def test_only_stems_that_are_as_we_wrote_them_are_replaced(cli, result):
    call = ("mix", "out/a", "-o", "ep.wav", "--overwrite", "--stems")
    assert cli(*call, "stems").code == cli(*call, "stems", "--loudness", -20).code == 0
    cli("mix", "out/a", "-o", "new.wav", "--stems", "stems").refused("--overwrite")
    write("stems/source_2.wav"), write("mine/source_1.wav")
    before = snapshot(".")
    cli(*call, "stems").refused("source_2.wav", "was edited")
    cli(*call, "mine").refused("source_1.wav", "not known to be cbss's")
    assert snapshot(".") == before


def test_the_clips_of_another_result_stay(cli, quick, result):
    quick(write("b.wav", MIX / 2), "--turns", "t.txt")
    cli(*CLIPS)
    before = snapshot("clips")
    cli("export", "out/b", *CLIPS[2:]).refused("another result")
    assert snapshot("clips") == before


def test_words_that_were_filled_in_survive_new_names(cli, result):
    cli(*CLIPS)
    edit_segments(words="Grüezi")
    for names in ("X,X", "Y,Y"):
        assert cli(*CLIPS, "--names", names).code == 0
        first = json.loads(Path("clips/segments.json").read_text())[0]
        assert (first["words"], first["speaker"]) == ("Grüezi", names[0])


@pytest.mark.parametrize("kind", ["a speaker", "a clip", "words of a turn that has changed"])
def test_any_other_edit_stops_an_export(cli, quick, result, kind):
    cli(*CLIPS)
    if kind == "a clip":
        write(min(Path("clips").glob("*.wav")))
    elif kind == "a speaker":
        edit_segments(speaker="Zoë")
    else:
        edit_segments(words="hello")
        Path("t.txt").write_text(TURNS.replace("2.3", "1.3"))
        quick("a.wav", "--turns", "t.txt")
    before = snapshot("clips")
    cli(*CLIPS).refused("was edited")
    assert snapshot("clips") == before


def test_the_turns_of_a_result_are_never_replaced_by_its_export(cli, result):
    shutil.copy("t.txt", "moved.txt")
    for name in ("t.txt", "moved.txt"):
        ran = cli("export", "out/a", "--to", "textgrid", "-o", name, "--overwrite")
        ran.refused("one of the inputs")
        assert Path(name).read_text() == TURNS


def test_a_version_1_receipt_is_read(tmp_path):
    shutil.copy(ROOT / "tests/stored/receipt-v1.json", tmp_path / RECEIPT_NAME)
    assert {name: facts["bytes"] for name, facts in read_records(tmp_path).items()} == {"a.wav": 4}
