import json
import os
import re
import subprocess
import sys
from contextlib import suppress
from itertools import count
from pathlib import Path

import numpy as np
import pytest
import soundfile
from matplotlib.image import imread

import cbss
from cbss.cli.report import Reporter
from cbss.files.config import load_settings, presets
from tests.support import (
    COMMAND,
    RATE,
    needs_posix,
    read_log,
    read_sources,
    snapshot,
    talkers,
    write,
)


def test_the_command_writes_the_apis_sources_and_a_full_log(cli, out):
    write("mix.wav", subtype="FLOAT")
    flags = ("--iterations", 5, "--no-consistent", "--window", 512, "--hop", 100, "--ref-mic", 2)
    result = cli("separate", "mix.wav", "-o", "out", "-c", "paper-iva", *flags)
    assert sorted(snapshot(out)) == ["mix/log.json", "mix/source_1.wav", "mix/source_2.wav"]
    log = read_log(out / "mix")
    settings = log["settings"]
    assert (log["format_version"], log["cbss_version"]) == (2, cbss.__version__)
    assert (settings["window"], settings["hop"], settings["ref_mic"]) == (512, 100, 2)
    assert settings["stages"][0]["consistent"] is False
    assert len(log["convergence"][0]["changes"]) == 5
    assert (log["input"]["samples"], log["input"]["channels"]) == (1.5 * RATE, 2)
    assert f"contrast {log['contrast']:.2f}" in result.out
    expected = cbss.separate(*soundfile.read("mix.wav"), config=settings).sources
    np.testing.assert_array_equal(read_sources(out / "mix"), expected)


def test_images_have_a_channel_per_microphone(quick, out):
    quick(write("a.wav", talkers(2, 3)[0]), "--images", "--sources", 2)
    assert read_sources(out / "a").shape[1:] == (2, 3)


def test_quiet_prints_only_warnings_and_errors(quick):
    write("a.wav", talkers(seconds=3)[0])
    result = quick("a.wav", "--quiet")
    assert (result.code, result.out, result.err) == (0, "", "")
    result = quick(write("b.wav", talkers(seconds=3)[0][:, [0, 1, 1]]), "--quiet")
    assert (result.out, result.err.count("warning")) == ("", 1)


def on_a_terminal(command):
    """Return what a command shows on its standard error."""
    import pty
    import termios

    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    shown = b""
    with subprocess.Popen(command, stderr=theirs, stdout=subprocess.DEVNULL), suppress(OSError):
        os.close(theirs)
        while data := os.read(ours, 4096):
            shown += data
    return shown


@pytest.mark.usefixtures("cli")
@pytest.mark.slow
@needs_posix
def test_the_progress_bar_appears_only_on_a_terminal():
    command = [*COMMAND, "separate", write("a.wav"), "-o", "out", "-c", "paper-iva"]
    command += ["--iterations", "300"]
    assert "it/s" not in subprocess.run(command, capture_output=True, text=True).stderr
    assert b"/300" in on_a_terminal(command)


@pytest.mark.usefixtures("cli")
@pytest.mark.slow
@needs_posix
def test_sync_has_a_progress_bar_too():
    rows = np.tile(talkers(seconds=24)[0].T, 5)
    paths = [write(name, row) for name, row in zip(("a.wav", "b.wav"), rows, strict=True)]
    assert b"/120" in on_a_terminal([*COMMAND, "sync", *paths, "-o", "both.wav"])


def test_the_bar_moves_in_a_slow_pass_after_a_quick_one(monkeypatch, capsys):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setattr("tqdm.std.time", count().__next__)
    with Reporter(1, quiet=False, as_json=False) as reporter:
        for done, total in ((0, 90000), (45000, 90000), (90000, 90000), (0, 20), (1, 20)):
            reporter.progress(done, total)
    assert " 1/20 " in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["separate", "a.wav"], "--output"),
        (["separate", "a.wav", "-o", ""], "-o is empty"),
        (["separate", "a.wav", "-o", "x", "--iteratoins", "3"], "--iterations"),
        (["separate", "a.wav", "-o", "x", "--iterations", "0"], "iterations"),
        (["separate", "a.wav", "-o", "x", "--window", "big"], "window"),
        (["separate", "a.wav", "-o", "x", "-c", "nope"], "preset"),
        (["separate", "a.wav", "-o", "x", "--jobs", "0"], "--jobs"),
        (["config", "nope"], "preset"),
    ],
)
def test_a_wrong_call_gets_one_line_and_exit_2(cli, arguments, words):
    cli(*arguments).refused(words, code=2)
    assert not os.listdir()


def test_version_and_help(cli):
    assert cli("--version").out == f"cbss {cbss.__version__}\n"
    for command in ([], ["separate"], ["apply"], ["evaluate"], ["config"], ["demo"]):
        assert "Example" in cli(*command, "--help").out


@pytest.mark.usefixtures("cli")
@pytest.mark.parametrize("arguments", [["--help"], ["separate", "a.wav", "-o", "out"]])
def test_a_plain_run_imports_nothing_that_only_an_option_needs(arguments):
    write("a.wav")
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "click" in imports
    for name in ("scipy", "multiprocessing", "pages.report", "labels.reading", "recording.clocks"):
        assert name not in imports


@pytest.mark.parametrize("name", presets())
def test_a_printed_preset_is_a_commented_config_with_the_same_settings(cli, name):
    assert name in cli("config").out
    text = cli("config", name).out
    assert text.count("#") > 3
    Path("mine.yaml").write_text(text)
    assert load_settings("mine.yaml") == load_settings(name)


def test_evaluate_takes_a_result_folder_or_files(cli, quick, out):
    mixture, truth = talkers(seconds=3)
    quick(write("mix.wav", mixture))
    by_folder = json.loads(cli("evaluate", "out/mix", "-r", write("r.flac", truth), "--json").out)
    references = ("-r", write("r1.flac", truth[:, 0]), "-r", write("r2.flac", truth[:, 1]))
    files = sorted(out.glob("mix/*.wav"))
    by_files = json.loads(cli("evaluate", *files, *references, "-m", "mix.wav", "--json").out)
    assert by_files["mean"] == pytest.approx(by_folder["mean"])
    assert by_folder["mean"]["sdr_improvement"] > 5
    table = cli("evaluate", *files, *references).out
    assert f"{by_folder['mean']['sdr']:.2f}" in table
    assert "SDRi" not in table
    cli("evaluate", *files, "-r", write("short.wav", truth[:99])).refused("one rate and length")
    cli("evaluate", *files, "-r", "gone.wav").refused("gone.wav", "does not exist")


@pytest.mark.slow
def test_the_demo_separates_and_spares_the_users_files(cli, out):
    result = cli("demo", "-o", out)
    assert result.code == 0
    assert read_log(out / "meeting")["warnings"] == []
    *_, scores, last = result.out.splitlines()
    assert float(scores.split()[3]) > 15
    assert last.endswith(str(out / "meeting/report.html"))
    assert (out / "meeting/report.html").is_file()
    assert len(list(out.glob("meeting/source_*"))) == 3
    assert re.search(r"source_3  [.#]{65}\n", result.out)
    mine = write("mine/mix.wav").read_bytes()
    cli("demo", "-o", "mine").refused("mix.wav")
    assert snapshot("mine") == {"mix.wav": mine}


def test_the_plot_is_a_picture_listed_in_the_log(quick, out):
    quick(write("a.wav"), "--plot")
    assert imread(out / "a/plot.png")[..., :3].std() > 0.2
    assert "plot.png" in [output["file"] for output in read_log(out / "a")["outputs"]]


def test_a_plot_without_its_extra_says_what_to_install_before_any_work(quick, out, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    quick(write("a.wav"), "--plot").refused("pip install matplotlib", code=2)
    assert not out.exists()
