from functools import cache

import numpy as np
import pytest

import cbss
from cbss.synthesis import room_responses, talker
from tests.support import RATE, gain, meeting, noise, quickly, talkers, with_hiss, write

pytestmark = pytest.mark.slow

SCENE = 11 * RATE


@cache
def seated(*scenes):
    """Return a mixture and its truth. Each scene has the seats of the two talkers."""
    rng = np.random.default_rng(0)
    seats = [room_responses(np.array([0, delay]), RATE, rng) for delay in (-3e-4, 0, 3e-4)]
    images = np.zeros((2, 2, len(scenes) * SCENE + RATE))
    for n, scene in enumerate(scenes):
        for image, seat, pitch in zip(images, scene, (115, 205), strict=True):
            spectrum = np.fft.rfft(talker(SCENE, RATE, pitch, rng), SCENE + RATE)
            heard = np.fft.irfft(spectrum * np.fft.rfft(seats[seat], SCENE + RATE))
            image[:, n * SCENE : (n + 1) * SCENE + RATE] += 0.05 * heard
    return with_hiss(images[..., :-RATE], -45), images[:, 0, :-RATE].T


def separate(samples, preset="linear", **options):
    return cbss.separate(samples, RATE, config=quickly(preset), **options)


def test_each_person_stays_in_their_file_though_one_takes_the_others_seat():
    mixture, truth = seated((0, 1), (1, 2))
    result, plain = separate(mixture, follow=True), separate(mixture)
    assert gain(result.sources, truth, mixture) > 10 > gain(plain.sources, truth, mixture)
    assert result.scenes[1]["start"] == pytest.approx(11, abs=0.7)
    assert "change place at 1" in plain.warnings[-1]
    assert "--follow" in plain.warnings[-1]
    np.testing.assert_allclose(result.sources.sum(axis=1), mixture[:, 0], atol=0.02)


def test_a_scene_is_reused_when_people_return():
    mixture, truth = seated((0, 1), (0, 1), (0, 2), (0, 2), (0, 2), (0, 1), (0, 1))
    result = separate(mixture, follow=True)
    assert [span["scene"] for span in result.scenes] == [1, 2, 1]
    assert gain(result.sources, truth, mixture) > 10


@pytest.mark.parametrize("turns", [False, True])
def test_where_nothing_moves_following_changes_nothing(turns):
    mixture = with_hiss(meeting(2, 2, 24)) if turns else talkers(seconds=24)[0]
    result = separate(mixture, follow=True)
    assert len(result.scenes) == 1
    np.testing.assert_array_equal(result.sources, separate(mixture).sources)


def test_saving_a_filter_that_follows_is_refused_before_any_work(quick, out):
    quick(write("a.wav"), "--follow", "--save-filter").refused("--follow", code=2)
    assert not out.exists()


def notes():
    time = np.arange(5 * RATE)[:, None] / RATE
    pitches = np.array([220, 330]) * 2 ** (np.floor(time * [1.3, 1.7]) % 4 / 6)
    tones = sum(np.sin(2 * np.pi * k * pitches * time) / k for k in range(1, 6))
    return 0.1 * tones @ [[1, 0.5], [0.6, 1]] + 1e-4 * noise(*tones.shape).real


@pytest.mark.parametrize(
    ("preset", "make"),
    [
        ("podcast", lambda: with_hiss(meeting(2, 2, 5, close=True))),
        ("meeting", lambda: with_hiss(meeting(2, 2, 5))),
        ("music", notes),
    ],
)
def test_auto_says_what_it_chose_and_its_settings_repeat_the_result(preset, make):
    result = cbss.separate(make(), RATE, config="auto")
    assert result.notes[0].startswith(f"chose -c {preset}, because")
    again = cbss.separate(make(), RATE, config=result.settings)
    assert again.notes == ()
    np.testing.assert_array_equal(again.sources, result.sources)
