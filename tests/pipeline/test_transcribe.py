"""`-c transcribe`. Word errors are measured by scripts/benchmarks/bench_words.py."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

import cbss
from tests.support import RATE, hall, meeting, quickly, read_log, read_sources, with_hiss, write

IMAGES = meeting(2, 3, 9)
MIX = with_hiss(IMAGES)


def decibels(sound):
    return 10 * np.log10(np.mean(sound**2, axis=0) + 1e-30)


def envelopes(sound):
    return np.sqrt((sound[: len(sound) // 320 * 320].reshape(-1, 320, sound.shape[1]) ** 2).mean(1))


@pytest.mark.slow
def test_in_a_hall_each_track_follows_its_talkers_dry_sound_better_than_meetings_does():
    mixture, early = hall(2, 4)

    def likeness(preset):
        result = cbss.separate(mixture, RATE, config=quickly(preset))
        assert not result.warnings
        return np.corrcoef(envelopes(early).T, envelopes(result.sources).T)[:2, 2:].max(axis=1)

    assert np.all(likeness("transcribe") > likeness("meeting"))


@pytest.mark.parametrize("factor", [1, 3])
def test_no_talker_is_lost_or_let_into_the_others_track(factor):
    result = cbss.separate(
        resample_poly(MIX, factor, 1), factor * RATE, config=quickly("transcribe")
    )
    truth, tracks = envelopes(IMAGES[:, 0].T), envelopes(resample_poly(result.sources, 1, factor))
    tracks = tracks[:, (truth.T @ tracks).argmax(axis=1)]
    for own, other in ((0, 1), (1, 0)):
        is_loud = truth[:, own] > 0.3 * truth[:, own].max()
        is_alone = is_loud & (truth[:, other] < 1e-3 * truth.max())
        assert np.all(tracks[is_loud, own] > 0.1 * truth[is_loud, own])
        assert decibels(tracks[is_alone, other]) < decibels(tracks[is_alone, own]) - 25


def test_a_saved_filter_repeats_it_and_each_image_at_its_own_microphone_is_the_track(cli, out):
    Path("quick.yaml").write_text(json.dumps(quickly("transcribe")))
    cli("separate", write("a.wav", MIX), "-c", "quick.yaml", "--save-filter", "-o", out)
    assert "beamformer" in read_log(out / "a")["plan"]["stages"]
    assert cli("apply", out / "a/filter.npz", "a.wav", "-o", "again").code == 0
    np.testing.assert_array_equal(read_sources("again/a"), read_sources(out / "a"))
    cli("apply", out / "a/filter.npz", "a.wav", "--images", "-o", "images")
    image = soundfile.read("images/a/source_1.wav")[0]
    np.testing.assert_allclose(image[:, 0], read_sources(out / "a")[:, 0], atol=1e-3)
    assert np.ptp(decibels(image)) < 6


def test_the_threads_change_no_bit():
    one, two = (cbss.separate(MIX, RATE, config=quickly("transcribe"), threads=n) for n in (1, 2))
    np.testing.assert_array_equal(one.sources, two.sources)
