from pathlib import Path

import numpy as np
import pytest

from cbss.batch.naming import source_names
from cbss.errors import InputError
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
