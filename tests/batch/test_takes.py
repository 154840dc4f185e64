import struct
from pathlib import Path

import numpy as np
import pytest

from cbss.batch.naming import source_names
from cbss.errors import InputError
from cbss.files.broadcast import Slate, add_slate
from tests.support import RATE, read_log, read_sources, talkers, write

MIX = talkers()[0]


def take(folder, *names):
    for name, samples in zip(names, MIX.T, strict=True):
        write(f"{folder}/{name}.wav", samples)


def test_each_folder_is_a_take_with_its_files_in_natural_order(quick, out):
    take("card/day/1", "Tr2", "Tr10"), take("card/2", "a", "b")
    assert "Tr2.wav, Tr10.wav" in quick("--merge", "card", "--dry-run").out
    assert not out.exists()
    assert quick("--merge", "card").code == quick(write("both.wav")).code == 0
    np.testing.assert_array_equal(read_sources(out / "day/1"), read_sources(out / "both"))
    assert "2 skipped" in quick("--merge", "card", "--skip-existing").out
    quick("--merge", "card", "both.wav").refused("not both", code=2)


def test_a_stereo_mix_among_the_tracks_is_left_out(quick, out):
    take("card", "Tr1", "Tr2")
    write("card/LR.wav", MIX @ [[0.8, 0.3], [0.2, 0.6]])
    assert "LR.wav is a mix of the other files" in quick("--merge", "card").err
    quick(write("both.wav"))
    np.testing.assert_array_equal(read_sources(out / "card"), read_sources(out / "both"))


def test_joined_parts_give_the_result_of_the_whole(quick, out):
    quick("--join", write("a.wav", MIX[:RATE]), write("b.wav", MIX[RATE:]))
    quick(write("whole.wav"))
    np.testing.assert_array_equal(read_sources(out / "a"), read_sources(out / "whole"))
    quick("--join", "b.wav", write("c.wav", MIX[:, 0])).refused("numbers of channels")


def test_a_template_names_the_files_and_evaluate_finds_them(cli, quick, out):
    assert quick(write("mix.wav"), "--name", "{input}_{source:02}").code == 0
    assert [source["file"] for source in read_log(out / "mix")["sources"]] == [
        "mix_01.wav",
        "mix_02.wav",
    ]
    assert cli("evaluate", out / "mix", "-r", write("truth.wav", talkers()[1])).code == 0


@pytest.mark.parametrize(
    "template",
    [
        "{input}",
        "../{source}",
        "/{source}",
        ".{source}",
        "{source",
        "{take}",
        "{source.real}",
        "{}",
        "{track!r}",
        "{source:9999999}",
    ],
)
def test_a_bad_template_is_refused_before_any_work(quick, out, template):
    quick(write("a.wav"), "--name", template).refused("--name", code=2)
    assert not out.exists()


def test_track_names_stay_text_and_may_not_collide():
    assert source_names("{track}", "a", ["../x{source}", None, "-é\n"]) == [
        "_._x{source}",
        "2",
        "_é_",
    ]
    for tracks in (["Lav", "lav"], ["residual"]):
        with pytest.raises(InputError, match="two files"):
            source_names("{track}", "a", tracks)


def test_a_dash_for_the_output_is_a_folder_and_says_so(cli):
    assert "standard output" in cli("separate", write("a.wav"), "-c", "fast", "-o", "-").err
    assert Path("-/a/log.json").exists()


def slate(path, second=None, family=None, samples=MIX[:, 0]):
    stamp = b"2024-05-0612:00:00" + struct.pack("<Q", round(second * RATE)) if second else b""
    add_slate(write(path, samples), Slate(stamp, {"FILE_SET/FAMILY_UID": family} if family else {}))


def grouping(quick):
    lines = quick("--merge", "card", "--dry-run").out.splitlines()
    return [line.split("microphones are ")[1] for line in lines if "microphones are" in line]


@pytest.mark.parametrize(
    "names",
    [
        ("210101_002_Tr1", "210101_002_Tr2", "210101_003_Tr1", "210101_003_Tr2"),
        ("TASCAM_0001_1", "TASCAM_0001_2", "TASCAM_0002_1", "TASCAM_0002_2"),
        ("S1_001_Tr1", "S1_001_Tr1_D", "S1_002_Tr1", "S1_002_Tr1_D"),
        ("A101_1_1", "A101_1_2", "A101_2_1", "A101_2_2"),
    ],
)
def test_a_flat_folders_takes_are_told_by_their_names(quick, out, names):
    take("card", *names[:2]), take("card", *names[2:])
    assert grouping(quick) == [f"{a}.wav, {b}.wav" for a, b in (names[:2], names[2:])]
    assert quick("--merge", "card").code == 0
    assert [read_sources(folder).shape[1] for folder in (out / "card").parent.glob("*")] == [2, 2]


@pytest.mark.parametrize("by", ["family", "second"])
def test_headers_tell_takes_apart_where_names_do_not(quick, by):
    for name, number in zip("abcd", (1, 2, 1, 2), strict=True):
        slate(f"card/{name}.wav", **{by: f"F{number}" if by == "family" else 100 * number})
    assert grouping(quick) == ["a.wav, c.wav", "b.wav, d.wav"]


def test_takes_whose_timecode_runs_on_are_not_parts_of_one(quick):
    slate("card/A_1.wav", 100, "F1", MIX), slate("card/A_2.wav", 101.5, "F2", MIX)
    assert grouping(quick) == ["A_1.wav", "A_2.wav"]


def test_a_split_take_is_joined_and_then_merged(quick, out):
    for track, samples in zip(("Tr1", "Tr2"), MIX.T, strict=True):
        write(f"card/Z1_{track}.wav", samples[:RATE])
        write(f"card/Z1_{track}-0001.wav", samples[RATE:])
    assert grouping(quick) == ["Z1_Tr1.wav + Z1_Tr1-0001.wav, Z1_Tr2.wav + Z1_Tr2-0001.wav"]
    quick("--merge", "card"), quick(write("whole.wav"))
    np.testing.assert_array_equal(read_sources(out / "card"), read_sources(out / "whole"))
    Path("card/Z1_Tr2-0001.wav").unlink()
    quick("--merge", "card", "--dry-run").refused("is one missing")


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        (("", "-0002"), "missing between T_Tr1.wav and T_Tr1-0002.wav"),
        (("-0002", "-0003"), "is the first one missing"),
        (("-0001", "-0002"), ""),
    ],
)
def test_a_part_that_is_missing_by_the_names_gets_a_warning(quick, parts, words):
    for part in parts:
        take("card", f"T_Tr1{part}", f"T_Tr2{part}")
    said = quick("--merge", "card").err
    assert (words in said, "missing" in said) == (True, bool(words))


def test_a_file_that_belongs_to_no_take_is_refused_and_the_takes_are_done(quick, out):
    take("card", "Z1_Tr1", "Z1_Tr2"), take("card", "Z2_Tr1", "Z2_Tr2")
    write("card/phone.wav", MIX[:, 0])
    quick("--merge", "card").refused("phone", "any of the 2 takes")
    assert len(list(out.rglob("log.json"))) == 2


@pytest.mark.parametrize(("second", "words"), [(90, "out of order"), (104, "missing"), (101.5, "")])
def test_joining_warns_where_time_references_disagree(quick, second, words):
    slate("a.wav", 100, samples=MIX), slate("b.wav", second, samples=MIX)
    said = quick("--join", "a.wav", "b.wav").err
    assert (words in said, "time reference" in said) == (True, bool(words))
