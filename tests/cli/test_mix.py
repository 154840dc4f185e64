import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

from cbss.mixing import mastering
from tests.mixing.results import conversation, lufs, write_result
from tests.support import (
    RATE,
    ROOT,
    meeting,
    native,
    needs_posix,
    read_log,
    snapshot,
    talkers,
    with_hiss,
    write,
)

TRACKS = conversation(turns=2)[0]


@pytest.fixture
def result(cli):
    return write_result(TRACKS)


@pytest.mark.slow
def test_a_weekly_show_with_a_stereo_jingle_becomes_an_episode(cli):
    time = np.arange(12 * RATE)[:, None] / RATE
    notes = np.sin(2 * np.pi * np.array([220, 277, 330]) * 2 ** (np.floor(time) % 3 / 6) * time)
    jingle = 0.1 * notes @ [[1, 0.2], [0.6, 0.6], [0.2, 1]] * (time < 4)
    for week, seed in (("ep42", 0), ("ep43", 1)):
        voices = with_hiss(meeting(2, 2, seed=seed, close=True))
        for name, samples in (("Guest", voices[:, 0]), ("Host", voices[:, 1]), ("Jingle", jingle)):
            write(f"{week}/{name}.wav", samples)
    flags = ("-c", "podcast", "--iterations", 2, "--name", "{track}", "-o", "out")
    assert cli("separate", "--merge", *sorted(Path("ep42").iterdir()), *flags).code == 0
    second = cli("separate", "--merge", *sorted(Path("ep43").iterdir()), *flags)
    second.refused("another input", "--merge ep43/")
    assert "--overwrite" not in second.err

    assert cli("separate", "--merge", "ep43/", *flags).code == 0
    assert read_log("out/ep43")["stereo_pairs"] == [["Jingle_1.wav", "Jingle_2.wav"]]
    ran = cli("mix", "out/ep43", "-o", "ep43.mp3")
    first, *tracks = ran.out.splitlines()
    assert first.startswith(f"{native('out/ep43')} -> ep43.mp3: stereo, -1")
    assert [line.split(":")[0].strip() for line in tracks] == [
        "Guest",
        "Host",
        "Jingle_1 & Jingle_2",
    ]
    assert lufs(*soundfile.read("ep43.mp3")) == pytest.approx(-16, abs=0.3)


@pytest.mark.parametrize("flags", [("--images", "--ref-mic", 3), ("--format", "flac")])
def test_any_result_is_mixed_without_its_residual(cli, flags):
    Path("mine.yaml").write_text("base: fast\nresidual: true\nchannels: 2-3")
    path = write("a.wav", talkers(2, 3, seconds=3)[0])
    assert cli("separate", path, "-c", "mine.yaml", "-o", "out", *flags).code == 0
    next(Path("out/a").glob("residual.*")).unlink()
    facts = json.loads(cli("mix", "out/a", "-o", "a.flac", "--stems", "stems", "--json").out)
    assert facts["stems"] == [native(f"stems/source_{n}.wav") for n in (1, 2)]
    track = soundfile.read(next(Path("out/a").glob("source_1.*")), always_2d=True)[0][:, -1]
    assert np.corrcoef(track, soundfile.read("stems/source_1.wav")[0])[0, 1] > 0.99


def test_a_result_of_the_first_release_is_mixed(cli):
    for number, track in enumerate(talkers()[1].T, 1):
        write(f"old/source_{number}.wav", track)
    shutil.copy(ROOT / "tests/stored/log-v1.json", "old/log.json")
    ran = cli("mix", "old", "-o", "old.wav", "-q")
    assert (ran.code, ran.out, ran.err) == (0, "", "")
    assert lufs(*soundfile.read("old.wav")) == pytest.approx(-16, abs=0.3)


def edit_log(**fields):
    Path("result/log.json").write_text(json.dumps(read_log("result") | fields))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda: shutil.rmtree("result"), "does not exist"),
        (lambda: os.remove("result/log.json"), "no log.json"),
        (lambda: Path("result/log.json").write_text("{"), "damaged"),
        (lambda: edit_log(format_version=3), "upgrade"),
        (lambda: edit_log(sources=[{"file": "../a.wav"}]), "damaged"),
        (lambda: edit_log(sources=[{"file": "source_1.wav", "microphone": 9}]), "damaged"),
        (lambda: edit_log(stereo_pairs=[["source_1.wav"]]), "damaged"),
        (lambda: os.remove("result/source_2.wav"), "source_2.wav: this track is missing"),
        (lambda: Path("result/source_2.wav").write_text("text"), "is not audio"),
        (lambda: os.truncate("result/source_2.wav", 99999), "shorter than source_1.wav"),
        (lambda: write("result/source_2.wav", TRACKS[1], 8000), "8000 Hz"),
        (lambda: write("result/source_2.wav", TRACKS[1] * np.nan, subtype="FLOAT"), "damaged"),
        (lambda: [write(f"result/source_{n}.wav", 0 * TRACKS[0]) for n in (1, 2)], "silent"),
        (lambda: [write(f"result/source_{n}.wav", TRACKS[0, :999]) for n in (1, 2)], "too short"),
    ],
)
def test_a_folder_that_is_no_whole_result_is_explained(cli, result, spoil, words):
    spoil()
    cli("mix", result, "-o", "a.mp3").refused(words)
    assert set(os.listdir()) <= {"result"}


def test_the_folder_above_a_result_leads_to_it(cli, result):
    cli("mix", ".", "-o", "a.mp3").refused("such as result")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("-o", "a.m4a"), ".opus"),
        (("-o", "a.wav", "--loudness", 16), "from -50 to -5"),
        (("-o", "a.wav", "--loudness", "nan"), "from -50 to -5"),
        (("-o", "stems/source_1.wav", "--stems", "stems"), "name of a stem"),
    ],
)
def test_a_wrong_call_is_explained(cli, result, flags, words):
    cli("mix", result, *flags).refused(words, code=2)


@needs_posix
def test_no_input_is_overwritten_by_any_name(quick, cli):
    quick(write("a.wav"))
    os.link("out/a/source_1.wav", "hard.wav")
    os.symlink("out/a", "link")
    before = snapshot("out"), Path("a.wav").read_bytes()
    for output, *flags in (
        ["a.wav"],
        ["hard.wav"],
        ["link/source_2.wav"],
        ["b.wav", "--stems", "link"],
    ):
        cli("mix", "out/a", "-o", output, *flags, "--overwrite").refused("would overwrite")
    assert (snapshot("out"), Path("a.wav").read_bytes()) == before


def test_an_earlier_episode_stays_unless_a_whole_new_one_may_replace_it(cli, result, monkeypatch):
    Path("a.mp3").write_text("last week")
    cli("mix", result, "-o", "a.mp3").refused("exists", "--overwrite")

    def cut_short(path, blocks, form, write=mastering.write_episode):
        write(path, blocks, form)
        os.truncate(path, path.stat().st_size // 2)

    with monkeypatch.context() as patch:
        patch.setattr(mastering, "write_episode", cut_short)
        ran = cli("mix", result, "-o", "a.mp3", "--overwrite", "--stems", "stems")
    ran.refused("could not be written whole")
    assert (Path("a.mp3").read_text(), os.listdir("stems")) == ("last week", [])
    assert cli("mix", result, "-o", "a.mp3", "--overwrite").code == 0
    assert sorted(os.listdir()) == ["a.mp3", "result", "stems"]


@pytest.mark.parametrize(
    ("command", "made"),
    [
        (("mix",), "{}.mp3"),
        (("mix", "--format", "flac"), "{}.flac"),
        (("export", "--to", "textgrid"), "{}.TextGrid"),
        (("export", "--to", "clips"), "{}/segments.json"),
    ],
)
def test_a_folder_of_results_goes_on_after_a_failure_and_resumes(cli, command, made):
    turns = [{"source": 1, "speaker": "Ann", "start": 0, "stop": 4}]
    os.makedirs("out/late")
    for name in ("a", "b.1", "late/c"):
        write_result(TRACKS, folder=f"out/{name}", segments=turns, warnings=[])
    os.rename("out/b.1/source_2.wav", "away.wav")
    cli(*command, "out", "-o", "made").refused("b.1", "missing")
    assert [Path("made", made.format(n)).exists() for n in ("a", "b.1", "late/c")] == [1, 0, 1]

    os.rename("away.wav", "out/b.1/source_2.wav")
    before, ran = snapshot("made"), cli(*command, "out", "-o", "made", "--skip-existing", "--json")
    statuses = [json.loads(line)["status"] for line in ran.out.splitlines()]
    assert (ran.code, statuses) == (0, ["skipped", "done", "skipped"])
    assert before.items() < snapshot("made").items()


def test_a_speakers_name_cannot_steer_the_terminal(cli, result):
    edit_log(sources=[{"file": "source_1.wav", "speaker": "Zoë\x1b[2J\n"}])
    assert cli("mix", result, "-o", "a.wav").out.splitlines()[1].startswith(r"  Zoë\x1b[2J\n: +")
