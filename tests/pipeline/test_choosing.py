"""What the plain command makes of each kind of recording."""

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

import cbss
from scripts.simulators.conversations import Plan
from tests.support import (
    RATE,
    alive,
    gain,
    meeting,
    noise,
    read_log,
    snr,
    talkers,
    with_hiss,
    write,
)

pytestmark = pytest.mark.slow


def chosen(result):
    return result.notes[0].split()[2].rstrip(",")


@pytest.mark.parametrize("count", [2, 3])
def test_sources_that_sound_at_once_get_the_linear_filter_and_no_warning(count):
    mixture, _ = talkers(count, seconds=8)
    result, linear = cbss.separate(mixture, RATE), cbss.separate(mixture, RATE, config="linear")
    assert (chosen(result), result.warnings, result.residual) == ("linear", (), None)
    np.testing.assert_array_equal(result.sources, linear.sources)
    np.testing.assert_array_equal(result.demixing, linear.demixing)
    again = cbss.separate(mixture, RATE, config=result.settings)
    np.testing.assert_array_equal(again.sources, result.sources)


def test_spare_microphones_get_no_track_and_what_is_left_is_kept():
    mixture, truth = talkers(2, 4, seconds=8)
    result = cbss.separate(mixture, RATE)
    assert gain(result.sources, truth, mixture) > 12
    np.testing.assert_allclose(result.sources.sum(1) + result.residual, mixture[:, 0], atol=1e-4)


def test_three_who_talk_at_once_at_two_microphones_get_three_tracks():
    assert cbss.separate(talkers(3, 2, seconds=10)[0], RATE).sources.shape[1] == 3


@pytest.mark.parametrize("plan", [Plan(1, 4, seconds=15, walks=True), Plan(1, 2, None, 15, 0.1)])
def test_a_lone_talker_gets_one_track(plan):
    assert cbss.separate(alive(plan).mixture.T, RATE).sources.shape[1] == 1


@pytest.mark.parametrize("seed", [1, 7])
def test_two_who_talk_at_once_while_one_walks_get_a_track_each(seed):
    made = alive(Plan(2, 4, seconds=12, at_once=True, walks=True), seed)
    result = cbss.separate(made.mixture.T, RATE)
    assert result.sources.shape[1] == 2
    assert gain(result.sources, made.references.T, made.mixture.T) > 6


def test_a_config_without_a_base_does_not_choose():
    result = cbss.separate(with_hiss(meeting(2, 3, 6)), RATE, config={"iterations": 2})
    assert (result.sources.shape[1], result.plan["stages"]) == (3, ["demixing"])


def test_a_flag_holds_in_the_chosen_preset_though_it_is_the_value_of_linear():
    result = cbss.separate(with_hiss(meeting(2, 3, 8)), RATE, iterations=30, sources=3)
    assert (chosen(result), result.sources.shape[1]) == ("meeting", 3)
    assert len(result.trace[-1][1]) == 30


@pytest.mark.parametrize(
    ("mixture", "flag"),
    [(meeting(1, 2, 6), "iterations"), (talkers(seconds=6)[0].T[None], "room_tone")],
)
def test_a_flag_that_no_stage_reads_gets_a_warning(mixture, flag):
    result = cbss.separate(with_hiss(mixture), RATE, **{flag: 7})
    assert f"--{flag.replace('_', '-')} had no effect" in result.warnings[-1]


def test_whatever_was_chosen_is_saved(cli, out):
    path = write("a.wav", with_hiss(meeting(2, 2, 8)))
    assert cli("separate", path, "-o", out, "--save-filter").code == 0
    assert cli("apply", out / "a/filter.npz", path, "-o", "again").code == 0
    assert read_log("again/a")["plan"]["stages"] == read_log(out / "a")["plan"]["stages"]


@pytest.mark.parametrize(("ref_mic", "expected"), [(None, {1, 3}), (1, {1})])
def test_who_is_far_from_the_first_microphone_is_heard_at_their_nearest(ref_mic, expected):
    images = meeting(2, 3) * np.array([[1, 1, 1], [0.15, 0.5, 1]])[..., None]
    result = cbss.separate(with_hiss(images), RATE, config="meeting", ref_mic=ref_mic)
    assert (set(result.microphones), result.warnings) == (expected, ())
    assert min(np.subtract(result.isolation_db, result.isolation_before_db)) > 0


def test_before_is_the_best_microphone():
    images = meeting(2, 2) * np.array([[1, 0.5], [0.5, 1]])[..., None]
    result = cbss.separate(with_hiss(images), RATE, config="meeting", ref_mic=1)
    assert result.isolation_before_db == pytest.approx((6, 6), abs=3)


def test_a_talker_whose_microphone_dies_goes_on_from_the_next_best():
    images, half = meeting(2, 2, 24, close=True).copy(), 12 * RATE
    images[:, 0, half:] = 0
    result = cbss.separate(with_hiss(images, -45), RATE, config="podcast")
    assert snr(result.sources[:half, 0], images[0, 0, :half]) > 10
    is_alone = (images[1, 1] ** 2 < 1e-12) & (np.arange(2 * half) > half + RATE)
    assert snr(result.sources[is_alone, 1], images[0, 1, is_alone]) > 6


@pytest.mark.parametrize("band", [(300, 3500), (20, 90)], ids=["breath", "rumble"])
def test_a_breath_or_rumble_is_kept_but_gets_no_label(band):
    images = np.pad(meeting(2, 2, close=True), ((0, 0), (0, 0), (0, 4 * RATE)))
    mixture, span = with_hiss(images, -60), slice(14 * RATE, 15 * RATE)
    sound = sosfilt(butter(6, band, "band", fs=RATE, output="sos"), noise(RATE).real)
    mixture[span, 1] += 0.15 * images[1, 1].std() * np.hanning(RATE) * sound / sound.std()
    result = cbss.separate(mixture, RATE)
    assert max(stop for *_, stop in result.labels) < 13
    assert band[0] < 100 or snr(result.sources[span, 1], mixture[span, 1]) > 6
