import os
import shutil
from pathlib import Path

import pytest

from tests.pages.reading import HOSTILE, Page
from tests.support import ROOT, fill, read_log, snapshot, talkers, write


@pytest.fixture
def batch(cli):
    """Make a good recording, one that clips, and a bad file."""
    mixture = talkers()[0]
    write("in/a.wav")
    write(f"in/z/{HOSTILE}.wav", mixture.clip(-0.3 * mixture.max(), 0.3 * mixture.max()))
    Path("in/zz.wav").write_text("no sound")


def rows():
    """Return the order of the index's rows by their state, with the links."""
    page = Page("out/index.html")
    assert all(os.path.isfile(b"out/" + link) for link in page.links())
    return [state.split()[1] for state in page.values("strong", "class")], page.links()


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_failures_and_warnings_come_first_and_stay_when_results_are_skipped(quick, batch, jobs):
    links = [f"z/{HOSTILE}/report.html".encode(), b"a/report.html"]
    for words in ("2 done", "2 skipped"):
        ran = quick("in", "--report", "--skip-existing", "-j", jobs)
        assert words in ran.out
        assert ran.out.endswith("see out/index.html\n")
        assert rows() == (["failed", "warnings", "fine"], links)
        text = Page("out/index.html").text
        for said in (HOSTILE, "is not audio", *read_log(f"out/z/{HOSTILE}")["warnings"]):
            assert said in text


def test_an_input_that_fails_after_it_succeeded_has_one_row(quick):
    for name in "ab":
        write(f"in/{name}.wav")
    quick("in", "--report")
    Path("in/a.wav").write_text("no sound")
    quick("in", "--report", "--skip-existing")
    assert rows() == (["failed", "fine"], [b"a/report.html", b"b/report.html"])
    assert "1 failed, 1 fine" in Page("out/index.html").text


def test_a_report_can_be_mailed_alone_and_its_title_tells_it_from_the_others(quick):
    write("in/monday/mix.wav"), write("in/tuesday/mix.wav")
    quick("in", "--report")
    for day in ("monday", "tuesday"):
        page = Page(f"out/{day}/mix/report.html")
        assert all(link.startswith(b"#") for link in page.links())
        assert f"<title>{day}/mix " in page.source


def test_a_shell_loop_keeps_a_failure_until_it_is_mended_or_gone(quick, batch):
    quick("in/a.wav", "--report")
    assert not Path("out/index.html").exists()
    Path("other.wav").write_text("no sound")
    for path in ("in/zz.wav", "other.wav", "in/a.wav"):
        quick(path, "--report")
    assert rows()[0] == ["failed", "failed", "fine"]
    os.remove("other.wav")
    quick(write("in/zz.wav"), "--report")
    assert rows()[0] == ["fine", "fine"]


def test_a_run_without_the_flag_leaves_no_dead_link(quick):
    fill(2)
    quick("in")
    assert not Path("out/index.html").exists()
    quick("in", "--report", "--skip-existing")
    shutil.rmtree("out/1")
    quick("in/0.wav")
    assert rows()[1] == [b"0/log.json"]


def test_a_result_of_the_first_release_is_listed(quick, out):
    (out / "old").mkdir(parents=True)
    shutil.copy(ROOT / "tests/stored/log-v1.json", out / "old/log.json")
    quick(write("a.wav"), "--report")
    assert sorted(rows()[1]) == [b"a/report.html", b"old/log.json"]


@pytest.mark.parametrize("kind", ["written", "edited", "linked"])
def test_an_index_that_is_not_ours_stays_with_a_warning(quick, out, kind):
    fill(1)
    quick("in", "--report")
    index = out / "index.html"
    if kind == "linked":
        index.symlink_to(index.rename(out / "kept.html"))
    else:
        index.write_text(
            "mine" if kind == "written" else index.read_text("utf-8").replace("fine", "ok"), "utf-8"
        )
    before = index.read_bytes()
    ran = quick(write("b.wav"), "--report")
    assert (ran.code, index.read_bytes(), index.is_symlink()) == (0, before, kind == "linked")
    assert "cannot write out/index.html: cbss did not write" in ran.err
    assert "index.html" not in quick("b.wav").err


def test_a_dry_run_writes_no_index(quick, batch, out):
    quick("in", "--report", "--dry-run")
    assert snapshot(out) == {}


def test_what_is_sent_to_people_holds_no_path(cli, tmp_path):
    home = tmp_path / "Ann Private"
    write(home / "in/a.wav"), write(home / "old/b.wav"), (home / "in/c.wav").write_text("no sound")
    flags = ("-c", "fast", "-o", home / "out", "--report", "--plot")
    cli("separate", home / "old", *flags)
    write(home / "in/b.wav", talkers(seed=1)[0])
    assert cli("separate", home / "in", home / "gone.wav", *flags).err.count("error") == 3
    pages = [home / "out" / name for name in ("index.html", "a/report.html", "a/plot.png")]
    assert "another input" in pages[0].read_text("utf-8")
    for page in pages:
        assert not any(word in page.read_bytes() for word in (b"Private", tmp_path.name.encode()))
