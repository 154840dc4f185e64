import json
import os
from pathlib import Path

import pytest

from cbss.batch import job
from tests.support import audio_in, native, read_log, snapshot, talkers, write


def status(result):
    return json.loads(result.out)["status"]


@pytest.mark.parametrize("with_notes", [False, True])
def test_a_second_run_leaves_no_stale_file_and_keeps_the_users(quick, out, with_notes):
    quick(write("a.wav", talkers(3)[0]), "--save-filter")
    mine = {"notes.txt": b"mine", "source_9.wav": b"mine too"} if with_notes else {}
    for name, content in mine.items():
        (out / "a" / name).write_bytes(content)
    assert quick("a.wav", "--sources", 2, "--format", "flac").code == 0
    after = snapshot(out / "a")
    assert set(after) == {"log.json", "source_1.flac", "source_2.flac", *mine}
    assert all(after[name] == content for name, content in mine.items())
    assert os.listdir(out) == ["a"]


@pytest.mark.parametrize("other", ["b/mix.wav", "a/mix.flac"])
def test_another_inputs_result_is_kept_unless_overwritten(quick, out, other):
    quick(write("a/mix.wav"))
    before = snapshot(out)
    quick(write(other)).refused("another input", "--overwrite")
    assert snapshot(out) == before
    assert quick(other, "--overwrite").code == 0
    assert read_log(out / "mix")["input"]["files"][0]["path"].endswith(native(other))


def test_an_input_that_has_moved_is_still_the_same_input(quick):
    quick(write("a/mix.wav"))
    os.rename("a", "b")
    assert status(quick("b/mix.wav", "--skip-existing", "--json")) == "skipped"


@pytest.mark.parametrize("name", ["source_1.wav", "log.json"])
def test_even_overwrite_spares_a_file_that_we_did_not_write(quick, out, name):
    (out / "a").mkdir(parents=True)
    (out / "a" / name).write_text("mine")
    quick(write("a.wav"), "--overwrite").refused(name)
    assert snapshot(out) == {f"a/{name}": b"mine"}


def test_an_input_is_never_replaced(quick, out):
    quick(write("source_1.wav"), "--images")
    before = snapshot(out)
    quick(out / "source_1/source_1.wav", "--overwrite").refused("this call reads")
    assert snapshot(out) == before


def test_a_log_cannot_make_us_remove_a_file_outside_its_folder(quick, out):
    quick(write("a.wav"))
    log = read_log(out / "a")
    log["outputs"].append({"file": "../../a.wav"})
    (out / "a/log.json").write_text(json.dumps(log))
    assert quick("a.wav").code == 0
    assert Path("a.wav").exists()


def test_a_result_may_lie_inside_another(quick, out):
    write("in/a.wav")
    write("in/a/b.wav")
    for _ in range(2):
        assert quick("in", "--jobs", 2).code == 0
        assert len(snapshot(out)) == 6


def test_an_unchanged_input_is_skipped_without_opening_it(quick, monkeypatch):
    quick(write("a.wav"))
    monkeypatch.setattr(job, "open_audio", None)
    assert status(quick("a.wav", "--skip-existing", "--json", "--threads", 1)) == "skipped"
    os.utime("a.wav")
    assert status(quick("a.wav", "--skip-existing", "--json")) == "skipped"


def rewrite_keeping_size_and_time(_):
    before = os.stat("a.wav")
    write("a.wav", talkers(seed=1)[0])
    os.utime("a.wav", ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize(
    ("spoil", "flags"),
    [
        (rewrite_keeping_size_and_time, []),
        (lambda folder: (folder / "source_2.wav").unlink(), []),
        (lambda folder: (folder / "log.json").unlink(), []),
        (lambda folder: os.truncate(folder / "log.json", 100), []),
        (lambda _: None, ["--iterations", 1]),
        (lambda _: None, ["--images"]),
    ],
)
def test_anything_changed_or_broken_is_done_again(quick, cli, out, spoil, flags):
    quick(write("a.wav"))
    spoil(out / "a")
    assert status(quick("a.wav", "--skip-existing", "--json", *flags)) == "done"
    cli("separate", "a.wav", "-c", "fast", "-o", "fresh", *flags)
    assert audio_in(out) == audio_in("fresh")


def test_a_file_that_grows_while_it_is_read_is_left_for_later(quick, out, monkeypatch):
    def learn_then_grow(*arguments, **options):
        learned = learn(*arguments, **options)
        write("a.wav", talkers(seconds=3)[0])
        return learned

    learn = job.run_chain
    monkeypatch.setattr(job, "run_chain", learn_then_grow)
    quick(write("a.wav")).refused("changed while it was read")
    assert not snapshot(out)


def test_another_file_of_the_same_size_and_time_is_not_taken_for_a_moved_one(quick, out):
    quick(write("a/mix.wav"))
    other = write("b/mix.wav", talkers(seed=1)[0])
    log = read_log(out / "mix")  # As if both had been copied within one tick of the clock.
    log["input"]["files"][0]["changed_ns"] = other.stat().st_ctime_ns
    (out / "mix/log.json").write_text(json.dumps(log))
    os.remove("a/mix.wav")
    quick(other, "--skip-existing").refused("another input")


def test_a_folder_on_another_drive_is_suggested_by_its_whole_path(quick, monkeypatch):
    def on_another_drive(_):
        raise ValueError("path is on mount 'E:', start on mount 'C:'")

    weeks = [
        [write(f"ep{week}/{n}.wav", own) for n, own in enumerate(talkers(seed=week)[0].T)]
        for week in (1, 2)
    ]
    quick("--merge", *weeks[0])
    with monkeypatch.context() as patch:
        patch.setattr(os.path, "relpath", on_another_drive)
        ran = quick("--merge", *weeks[1])
    ran.refused(f"--merge {Path('ep2').resolve()}/")


@pytest.mark.parametrize("name", ["source_1.wav", "labels.txt"])
@pytest.mark.parametrize("flags", [["--labels"], [], ["--labels", "--overwrite"]])
def test_an_edited_result_is_never_replaced_and_counts_as_done(quick, out, name, flags):
    quick(write("a.wav"), "--labels")
    edited = bytearray((out / "a" / name).read_bytes())
    edited[-2] ^= 1
    (out / "a" / name).write_bytes(edited)
    before = snapshot(out)
    quick("a.wav", *flags).refused(name, "was edited")
    quick("a.wav", *flags, "--dry-run").refused(name, "was edited")
    assert (
        f"skipped, edited\n  the edits to {name}" in quick("a.wav", *flags, "--skip-existing").out
    )
    write("a.wav", talkers(seed=1)[0])
    quick("a.wav", *flags, "--skip-existing").refused(name, "was edited")
    assert snapshot(out) == before


def test_an_edit_that_is_made_during_the_run_is_kept(quick, out, monkeypatch):
    def edit_meanwhile(*arguments, **options):
        (out / "a/source_2.wav").write_text("mine")
        return learn(*arguments, **options)

    quick(write("a.wav"))
    learn = job.run_chain
    monkeypatch.setattr(job, "run_chain", edit_meanwhile)
    quick("a.wav").refused("source_2.wav", "was edited")
    assert (out / "a/source_2.wav").read_text() == "mine"
