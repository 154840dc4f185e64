"""A saved filter on another recording than the one that it was learned from."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

from cbss.synthesis import scene, turns_of
from tests.support import (
    RATE,
    ROOT,
    SHARED,
    meeting,
    needs_shared,
    quickly,
    read_sources,
    snr,
    with_hiss,
    write,
)


def applied(cli, path, mixture, level, rate=RATE):
    cli("apply", path, write("b.wav", level * mixture, rate, subtype="FLOAT"), "-o", "again")
    return read_sources("again/b") / level


@pytest.mark.parametrize(
    ("preset", "flags"), [("meeting", []), ("podcast", []), ("linear", ["--sources", 4])]
)
def test_the_tracks_do_not_depend_on_the_level(cli, out, preset, flags):
    mixture = with_hiss(meeting(3, 3, close=True))[: 6 * RATE]
    Path("quick.yaml").write_text(json.dumps(quickly(preset)))
    cli("separate", write("a.wav", mixture), "-c", "quick.yaml", "--save-filter", "-o", out, *flags)
    usual, *others = (
        applied(cli, out / "a/filter.npz", mixture, level) for level in (1, 1e-3, 1e3)
    )
    assert min(snr(tracks, usual) for tracks in others) > 35


def test_nor_do_those_of_a_filter_that_an_earlier_release_saved(cli):
    images = scene(sources=2, microphones=3, seconds=9, rate=4000, seed=0, turns=turns_of(2, 9))
    path, mixture = ROOT / "tests/stored/filter-v3.npz", images.sum(axis=0).T
    usual, quiet = (applied(cli, path, mixture, level, 4000) for level in (1, 1e-3))
    assert snr(quiet, usual) > 30


@needs_shared
@pytest.mark.slow
def test_a_leak_that_the_wiener_filter_takes_up_is_no_misfit(cli, out):
    mixture, _ = soundfile.read(SHARED / "field/meeting/2_talkers_4_mics/mix.flac")
    first, then, _ = np.split(mixture, [15 * RATE, 25 * RATE])
    cli("separate", write("a.wav", first), "--sources", 2, "--save-filter", "-o", out)
    for channels, is_misfit in (([0, 1, 2, 3], False), ([1, 0, 2, 3], True)):
        ran = cli("apply", out / "a/filter.npz", write("b.wav", then[:, channels]), "-o", out)
        assert ("does not fit" in ran.err) == is_misfit
