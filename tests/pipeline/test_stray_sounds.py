"""A sound that is no voice gets no track. It is cancelled, kept in the residual, and logged."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import yaml
from scipy.signal import istft, stft

import cbss
from cbss.methods.spatial.power_prior import PowerPrior, stray_ceilings
from cbss.separation.talkers import match_talkers
from cbss.signal.spans import covered
from scripts.simulators.conversations import Plan
from scripts.simulators.stray_sounds import STRAY_SOUNDS
from tests.pages.reading import Page
from tests.support import RATE, alive, gain, noise, quickly, read_log, read_sources, snr, write

pytestmark = pytest.mark.slow

TYPING = Plan(2, 3, seconds=30, stray="typing", stray_db=0)


def separate(mixture, **options):
    return cbss.separate(mixture.T, RATE, config=quickly("meeting"), threads=1, **options)


@cache
def result_of(plan):
    return separate(alive(plan).mixture)


def share_of(spans, others):
    """Return the share of some spans that the others cover."""
    times = np.arange(0, 60, 0.01)
    return covered(np.array(others), times[covered(np.array(spans), times)], 0.5, 0.5).mean()


@pytest.mark.parametrize("sound", STRAY_SOUNDS)
def test_a_stray_sound_is_no_talker_and_goes_to_the_residual(sound):
    plan = replace(TYPING, stray=sound)
    made, result = alive(plan), result_of(plan)
    assert result.sources.shape[1] == 2
    assert gain(result.sources, made.references.T, made.mixture.T) > 10
    assert snr(result.residual, made.mixture[0] - made.references.sum(axis=0)) > 4
    logged = [(span["start"], span["stop"]) for span in result.stray_sounds]
    assert share_of(logged, plan.stray_spans) > 0.8
    assert share_of(plan.stray_spans, logged) > 0.5
    assert "not like speech" in " ".join([*result.notes, *result.warnings])
    assert len(result.scenes) == 1


@pytest.mark.parametrize("start", [16, 19, 43])
def test_a_short_stray_sound_is_cancelled_wherever_the_first_excerpts_fell(start):
    made = alive(Plan(2, 3, stray="applause", stray_db=3))
    is_on = covered(np.array([(start, start + 4)]), np.arange(60 * RATE) / RATE)
    stray, speech = (made.mixture - made.images.sum(axis=0)) * is_on, made.images.sum(axis=0)
    mixture = speech + stray + 0.03 * speech.std() * noise(*speech.shape).real
    result = cbss.separate(mixture.T, RATE, config=quickly("meeting") | {"learn_seconds": 12})
    assert snr(result.residual[is_on], stray[0, is_on]) > 6


def test_a_machine_that_keeps_running_is_logged_to_the_end():
    plan = Plan(2, 3, seconds=60, stray="machine")
    logged = [(span["start"], span["stop"]) for span in result_of(plan).stray_sounds]
    assert share_of(plan.stray_spans, logged) > 0.9
    assert share_of(logged, plan.stray_spans) > 0.9


def test_a_stray_sounds_class_gets_no_more_than_its_ceiling():
    rng = np.random.default_rng(0)
    activity = np.float32([np.arange(40) >= 20, np.ones(40)])  # A talker, and a stray sound.
    channels = np.complex64(noise(2, 40, 80) * (1 + 100 * activity[0, :, None]))
    ceilings = stray_ceilings(channels, activity, talkers=1)
    prior = PowerPrior(rows=(), floor=np.float32(rng.random(80) / 100), stray_ceilings=ceilings)
    shares = prior.first_guess(channels, activity).mean(axis=0)
    assert shares[1, :20].min() > 0.9
    assert shares[1, 20:].max() < 0.01


def test_a_faint_talker_is_not_matched_to_the_row_of_a_machine_that_drowns_them():
    alone = np.arange(90) // 30 == np.arange(3)[:, None]
    levels = np.vstack([np.ones(90), alone * [[9], [2], [0.9]]])
    levels[0, :30] = 0
    assert match_talkers(alone, levels + 1e-3) == [1, 2, 3]


def test_a_count_is_of_people_and_only_a_spare_track_gets_the_stray_sound():
    made = alive(TYPING)
    two, three = (separate(made.mixture, sources=count) for count in (2, 3))
    assert gain(two.sources, made.references.T, made.mixture.T) > 10
    assert two.stray_sounds
    assert three.stray_sounds == ()
    assert snr(three.sources[:, 2], made.mixture[0] - made.references.sum(axis=0)) > 3


def test_a_stray_sound_that_the_user_labels_keeps_its_track():
    made = alive(TYPING)
    turns = [(n, *span) for n, own in enumerate(made.turns) for span in own]
    assert separate(made.mixture, turns=turns).stray_sounds
    result = separate(made.mixture, turns=turns + [("keys", *s) for s in TYPING.stray_spans])
    assert ("keys" in result.names, result.stray_sounds) == (True, ())


def test_a_whisper_stays_with_its_talker():
    made = alive(Plan(2, 3, seconds=30))
    spectra, half = stft(made.images[1], nperseg=128)[2], made.mixture.shape[1] // 2
    phases = np.exp(1j * np.angle(noise(*spectra.shape[1:])))  # Alike at all microphones.
    whisper, mixture = istft(spectra * phases)[1][:, half : 2 * half], made.mixture.copy()
    mixture[:, half:] += whisper - made.images[1, :, half:]
    result = separate(mixture)
    assert (result.sources.shape[1], result.stray_sounds) == (2, ())
    assert max(snr(track[half:], whisper[0]) for track in result.sources.T) > 6


def test_the_log_and_the_report_tell_when_and_a_saved_filter_cancels_it_again(cli, out):
    made = alive(TYPING)
    with open("quick.yaml", "w") as file:
        yaml.safe_dump(quickly("meeting"), file)
    path = write("a.wav", made.mixture.T, subtype="FLOAT")
    cli("separate", path, "-c", "quick.yaml", "--report", "--save-filter", "-o", out)
    assert read_log(out / "a")["stray_sounds"] == list(result_of(TYPING).stray_sounds)
    assert "Stray sounds" in Page(out / "a/report.html").text
    cli("apply", out / "a/filter.npz", path, "-o", "again")
    assert gain(read_sources("again/a"), made.references.T, made.mixture.T) > 10
