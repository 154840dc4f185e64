import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from tests.support import RATE, gain, read_log, read_sources, snapshot, talkers, write


@pytest.fixture
def saved(quick, out):
    assert quick(write("a.wav"), "--save-filter").code == 0
    return out / "a/filter.npz"


def test_applying_a_saved_filter_repeats_the_result(cli, saved, out):
    assert cli("apply", saved, "a.wav", "-o", "again").code == 0
    assert Path("again/a/source_1.wav").read_bytes() == (out / "a/source_1.wav").read_bytes()
    assert read_log("again/a")["filter"]["path"] == str(saved)


def test_a_filter_separates_later_sound_from_the_same_rig(cli, quick, out):
    mixture, truth = talkers(seconds=10)
    quick(write("monday.wav", mixture[: 6 * RATE]), "--save-filter")
    cli("apply", out / "monday/filter.npz", write("tuesday.wav", mixture[6 * RATE :]), "-o", out)
    assert gain(read_sources(out / "tuesday"), truth[6 * RATE :], mixture[6 * RATE :]) > 8


def test_another_rate_or_channel_count_is_refused(cli, saved):
    cli("apply", saved, write("b.wav", rate=8000), "-o", "x").refused("8000 Hz", "16000 Hz")
    cli("apply", saved, write("c.wav", talkers(3)[0]), "-o", "x").refused("has 3 channels")


def test_apply_never_removes_the_filter_that_it_reads(cli, saved, out):
    before = snapshot(out)
    cli("apply", saved, "a.wav", "-o", out).refused("filter.npz")
    assert snapshot(out) == before


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format_version": 8}, "version 8"),
        ({"outputs": [[1, 3, 0]]}, "not a whole cbss filter"),
        ({"delays": [0]}, "not a whole cbss filter"),
        ({"channels": [1, 3]}, "not a whole cbss filter"),
        ({"demixing": np.array([{"a": "pickle"}])}, "not a whole cbss filter"),
        ({"window": 100}, "not a whole cbss filter"),
        ({"hop": 0}, "not a whole cbss filter"),
        ({"rate": np.nan}, "not a whole cbss filter"),
        ({"ref_mic": 3}, "not a whole cbss filter"),
    ],
)
def test_an_unsound_filter_is_refused(cli, saved, change, words):
    with np.load(saved, allow_pickle=False) as archive:
        np.savez("bad.npz", **{**archive, **change})
    cli("apply", "bad.npz", "a.wav", "-o", "x").refused("bad.npz", words, code=2)


def test_a_file_that_is_no_filter_is_refused(cli, saved):
    Path("half.npz").write_bytes(saved.read_bytes()[:5000])
    for name in ("half.npz", "a.wav", "missing.npz"):
        cli("apply", name, "a.wav", "-o", "x").refused(name, code=2)


@pytest.mark.parametrize(("offset", "value"), [(8, 1), (10, 9)], ids=["encrypted", "deflate64"])
def test_an_archive_that_cannot_be_unpacked_is_refused(cli, saved, offset, value):
    data = bytearray(saved.read_bytes())
    for entry in re.finditer(b"PK\x01\x02", data):
        data[entry.start() + offset] = value
    Path("bad.npz").write_bytes(data)
    cli("apply", "bad.npz", "a.wav", "-o", "x").refused("not a whole cbss filter", code=2)


@pytest.mark.parametrize("key", ["demixing", "rate", "format"])
def test_a_small_file_that_unfolds_is_refused_by_its_headers(cli, saved, key):
    with np.load(saved, allow_pickle=False) as archive:
        np.savez_compressed("bad.npz", **{**archive, key: np.zeros((1 << 23, 2, 2), bool)})
    tracemalloc.start()
    cli("apply", "bad.npz", "a.wav", "-o", "x").refused("not a whole cbss filter", code=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 << 20


def test_channels_are_counted_before_any_is_put_in_step(quick, monkeypatch):
    monkeypatch.delattr("cbss.recording.synced.Synced")
    files = [write(f"{name}.wav", np.ones((RATE, 40))) for name in "ab"]
    quick("--merge", *files).refused("has 80 channels")
