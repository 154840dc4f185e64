from pathlib import Path

import pytest

import cbss
from cbss.files.labels import read_labels
from tests.support import RATE, meeting, read_log, talkers, with_hiss, write

AUDACITY = "# mine\n0,5\t2.25\tZoë K.\n\\\t100.0\t900.0\n\n3\t3\ta marker\n2 4e0 007\n"
RTTM = (
    ";; mine\nSPKR-INFO a 1 <NA> <NA> <NA> unknown Zoë <NA>\n"
    "SPEAKER a 1 0,5 1.75 <NA> <NA> Zoë <NA> <NA>\nSPEAKER a 1 2 2 <NA> <NA> 007\n"
)
TALK = "0\t2.3\t{0}\n2\t4.3\t{1}\n4\t6\t{0}\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("text", "name"), [(AUDACITY, "Zoë K."), (RTTM, "Zoë")], ids=["txt", "rttm"]
)
def test_labels_are_read_as_editors_save_them(tmp_path, text, name, encoding, newline):
    (tmp_path / "a").write_text(text, encoding, newline=newline)
    found = read_labels(tmp_path / "a").turns_of(None).talkers
    assert {t.name: t.speaks.tolist() for t in found} == {name: [[0.5, 2.25]], "007": [[2, 4]]}


@pytest.mark.parametrize(
    "line",
    [
        "1 x A",
        "2 1 A",
        "-1 1 A",
        "nan 1 A",
        "1 2",
        "hello",
        "SPEAKER a 1 1",
        "SPEAKER a 1 1 -1 . . A",
    ],
)
def test_a_bad_line_is_refused_by_its_number_before_any_work(quick, out, line):
    Path("t.txt").write_text(f"0 1 A\n\n{line}\n")
    quick(write("a.wav"), "--turns", "t.txt").refused("t.txt", "line 3", code=2)
    assert not out.exists()


@pytest.mark.parametrize(
    ("text", "words", "code"),
    [
        ("", "no turns", 2),
        ("".join(f"{n} 99 word {n}\n" for n in range(17)), "17 speakers", 2),
        ("50 60 A", "before the first", 1),
    ],
    ids=["empty", "a transcript", "too late"],
)
def test_turns_that_cannot_be_this_recordings_are_refused(quick, text, words, code):
    Path("t.txt").write_text(text)
    quick(write("a.wav"), "--turns", "t.txt").refused(words, code=code)


@pytest.mark.parametrize("turns", [[("a", 1)], [("a", 2, 1)], [], 5, [(None, 0, 1)]])
def test_bad_turns_in_python_are_a_config_error(turns):
    with pytest.raises(cbss.ConfigError, match="turn"):
        cbss.separate(talkers()[0], RATE, turns=turns)


def test_names_stay_text_in_labels_the_log_and_file_names(quick, out):
    Path("t.txt").write_text(TALK.format("../Zoë {source}", "007"), "utf-8")
    ran = quick(
        write("a.wav", with_hiss(meeting(2, 2, 6))),
        "--turns",
        "t.txt",
        "--labels",
        "--name",
        "{track}",
    )
    sources = read_log(out / "a")["sources"]
    assert {(s["file"], s["speaker"]) for s in sources} == {
        ("_._Zoë {source}.wav", "../Zoë {source}"),
        ("007.wav", "007"),
    }
    assert (
        (out / "a/labels.txt")
        .read_text("utf-8")
        .startswith("0.000000\t2.300000\t../Zoë {source}\n")
    )
    assert {
        len(line.split()) for line in (out / "a/talkers.rttm").read_text("utf-8").splitlines()
    } == {10}
    assert f"the others {round(sources[0]['isolation_db'])} / " in ran.out


def test_corrected_labels_stay_where_they_are_and_make_a_result_out_of_date(quick, out):
    quick(write("a.wav", with_hiss(meeting(2, 2, 6))), "--labels")
    mine, text = out / "a/labels.txt", "# mine\n" + TALK.format("A", "B")
    flags = ("a.wav", "--labels", "--turns", mine, "--skip-existing")
    for words in (text, text + "5 5.5 B\n"):
        mine.write_text(words)
        assert "2 sources" in quick(*flags).out
        assert "up to date" in quick(*flags).out
        assert mine.read_text() == words
    quick("a.wav", "--labels").refused("labels.txt")


def test_a_batch_takes_each_recordings_turns_from_one_rttm(quick, out):
    for name in "abc":
        write(f"in/{name}.wav")
    Path("one.txt").write_text("0 1 A\n")
    quick("in", "--turns", "one.txt").refused("one recording", code=2)
    Path("t.rttm").write_text("".join(f"SPEAKER {n} 1 0 1 <NA> <NA> {n * 2}\n" for n in "ab"))
    quick("in", "--turns", "t.rttm").refused("c.wav", "none of the 2")
    assert [read_log(out / name)["sources"][0]["speaker"] for name in "ab"] == ["aa", "bb"]
