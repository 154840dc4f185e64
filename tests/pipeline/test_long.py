import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import butter, resample_poly, sosfilt

import cbss
from cbss.diarization.diarizer import diarize
from cbss.files.config import load_settings
from cbss.pipeline.chain import run_chain
from cbss.pipeline.rendering import Rendering
from cbss.recording.first_pass import first_pass
from cbss.recording.selection import PIECE_SECONDS, choose_chunks, select_excerpts
from cbss.recording.stream import ArrayStream
from cbss.recording.survey import survey
from cbss.separation.learning.budget import learning_seconds
from cbss.separation.learning.solver import first_band
from cbss.settings.schema import settings_from
from cbss.signal.threads import Threads
from cbss.synthesis import scene
from scripts.simulators.conversations import Plan
from tests.support import alive, gain, recording_of

pytestmark = pytest.mark.slow

RATE = 8000
IMAGES = scene(sources=2, microphones=2, seconds=10, rate=RATE, seed=1).astype(np.float32)
BOTH, ALONE, TRUTH = IMAGES.sum(axis=0), IMAGES[0], IMAGES[:, 0].T
HISS = np.random.default_rng(0).normal(0, 1e-3, BOTH.shape).astype(np.float32)
SETTINGS = settings_from({"learn_seconds": 42}, load_settings("fast"))


class Repeats:
    """A long recording that is never in memory."""

    rate, channels = RATE, 2

    def __init__(self, *runs):
        self.runs = runs

    def blocks(self):
        for clip, count in self.runs:
            yield from [clip] * count


def last_clip(recording):
    result = run_chain(recording, SETTINGS, load_settings, threads=1)
    tail = np.zeros((2, 0))
    for block in Rendering(result):
        tail = np.concatenate([tail, block[:, 0]], axis=1)[:, -BOTH.shape[1] :]
    return tail.T


@pytest.mark.parametrize(
    "before", [BOTH, 0 * BOTH, HISS, ALONE], ids=["both", "zeros", "hiss", "one"]
)
def test_a_long_recording_is_as_good_as_a_clip_whatever_comes_first(before):
    clip = gain(cbss.separate(BOTH.T, RATE, config="fast").sources, TRUTH, BOTH.T)
    assert gain(last_clip(Repeats((before, 60), (BOTH, 2))), TRUTH, BOTH.T) > clip - 1


def test_memory_grows_far_less_than_the_samples_do():
    def peak(repeats):
        tracemalloc.start()
        last_clip(Repeats((BOTH, repeats)))
        _, highest = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return highest

    assert peak(84) - peak(24) < 0.2 * 60 * BOTH.nbytes


def test_excerpts_are_spread_over_the_whole_recording():
    chosen = choose_chunks(np.ones((900, 2)), 15)
    assert len(set(chosen)) == 15
    assert np.diff([0, *sorted(chosen), 900]).max() <= 180


@pytest.mark.parametrize("period", [2, 3, 5, 10])
def test_excerpts_do_not_fall_in_step_with_a_loop(period):
    chosen = choose_chunks(np.ones((900, 2)), 15)[:10]
    assert len(set(np.mod(chosen, period))) > period / 2


def test_loud_jingles_do_not_keep_the_talk_out_of_the_excerpts():
    energies, talk = np.array([30, 2, 2, 2, 2, 2, 30]), np.zeros((2, 7))
    talk[0, [1, 2, 4]], talk[1, 5] = 6, 3
    chosen = choose_chunks(energies[:, None], 3, talk)
    assert talk[:, chosen].any(axis=1).all()


@pytest.mark.parametrize("talkers", [4, 6, 9])
def test_the_excerpts_hold_more_talkers_than_chunks_and_know_where_they_are_from(talkers):
    """Each talks for 14 s in turn. A sample tells its own time, and there is a gap of zeros."""
    times = np.arange(talkers * 14 * RATE - 777) / RATE
    sound = (1 + times) * (-1) ** np.arange(len(times)) * ((times < 15) | (times > 16))
    prepared = first_pass(ArrayStream(np.c_[sound, sound], RATE), None, repair=False)
    excerpts = select_excerpts(prepared, 25, talk=np.eye(talkers).repeat(8, axis=1) * PIECE_SECONDS)
    assert 19 * RATE <= excerpts.signal.shape[1] <= 25 * RATE
    held = np.bincount((excerpts.times // 14).astype(int), minlength=talkers) * 0.032
    assert held.min() > 0.7
    told = np.abs(excerpts.signal[0, 128::256]) - 1
    assert np.mean(np.isclose(told, excerpts.times, atol=1e-3)) > 0.9  # The rest are in fades.
    assert np.abs(np.diff(np.abs(excerpts.signal[0]))).max() < 1.01  # No cut is a click.


def test_a_long_silence_is_refused():
    with pytest.raises(cbss.InputError, match="silent"):
        last_clip(Repeats((0 * BOTH, 8)))


def test_the_survey_knows_bright_sound_from_dull():
    bright = np.random.default_rng(0).normal(size=(20 * 48000, 4))
    dull = resample_poly(bright[::4], 4, 1)
    surveys = [survey(ArrayStream(sound, 48000)) for sound in (bright, dull)]
    assert [found.share_above(8000) for found in surveys] == pytest.approx([2 / 3, 0], abs=0.03)


@pytest.mark.parametrize(("share", "hertz"), [(0.007, 8000), (0.014, 16000)])
@pytest.mark.parametrize("offset", [0, 5])
def test_a_hundredth_of_the_power_above_the_first_band_widens_it(share, hertz, offset):
    times = np.arange(3 * 48000) / 48000
    dull = resample_poly(np.random.default_rng(0).normal(size=(len(times) // 4, 2)), 4, 1)
    sound = dull + offset + np.sqrt(2 * share) * np.sin(2 * np.pi * 12000 * times)[:, None]
    assert first_band(load_settings("fast").stages, survey(ArrayStream(sound, 48000))) == hertz


def test_sound_above_the_stages_band_is_parted_too():
    low = butter(3, 1200, fs=RATE, output="sos")
    mixture, truth = (sosfilt(low, part, axis=0) for part in (BOTH.T, TRUTH))
    stages = [{"method": "iva", "iterations": 15, "up_to": 1500}]
    sources = cbss.separate(mixture, RATE, config={"stages": stages, "window": 1024}).sources
    treble = butter(8, 2000, "high", fs=RATE, output="sos")
    assert gain(*(sosfilt(treble, part, axis=0) for part in (sources, truth, mixture))) > 3


def test_a_talker_is_not_split_by_the_length_of_a_recording():
    mixture = np.tile(alive(Plan(3, 4, seconds=30)).mixture, 6)
    assert len(diarize(recording_of(mixture), Threads(1)).talkers) == 3


def test_excerpts_are_not_shortened_for_memory_that_they_do_not_take():
    found = survey(ArrayStream(np.random.default_rng(0).normal(size=(16000, 2)), 16000))
    long_filter = settings_from({"window": 2**18}, load_settings("linear"))
    assert learning_seconds(long_filter, 16000, replace(found, length=16000 * 300)) == 63


def test_twenty_minutes_are_learned_from_twice_as_much_as_one():
    found = survey(ArrayStream(np.random.default_rng(0).normal(size=(16000, 4)), 16000))
    short, long = (
        learning_seconds(load_settings("linear"), 16000, replace(found, length=16000 * seconds))
        for seconds in (60, 1200)
    )
    assert long > 1.9 * short
