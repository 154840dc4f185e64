import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit

from cbss.diarization.stray_sounds import SpeechTraits, speech_traits
from cbss.diarization.voices import VoiceFeatures
from cbss.recording.sections import Sections
from cbss.synthesis import talker
from scripts.simulators.stray_sounds import STRAY_SOUNDS
from tests.support import RATE


def traits_of(make, *, rival=0.0):
    """Return the traits of a sound, beside a rival with this share of its power."""
    sound = make(8 * RATE, RATE, np.random.default_rng(0))
    section = Sections.first_of(np.float32(sound[None]), RATE)
    powers = section.powers[0].sum(axis=1) * np.array([[1], [rival]])
    return speech_traits(0.5 * (powers > powers[0].mean() / 2), powers, VoiceFeatures.of(section))[
        0
    ]


def voice(length, rate, rng):
    return talker(length, rate, 130, rng)


@pytest.mark.parametrize("sound", STRAY_SOUNDS)
def test_speech_changes_and_glides_more_than_a_stray_sound(sound):
    ours, theirs = (traits_of(make).evidence() for make in (voice, STRAY_SOUNDS[sound]))
    assert ours["change"] > theirs["change"]
    assert ours["glide"] > theirs["glide"] + 0.1


def test_a_source_that_sounds_beside_another_takes_no_turns():
    assert traits_of(voice).evidence()["turns"] > 0.95
    assert traits_of(voice, rival=0.5).evidence()["turns"] < 0.3


def test_a_source_of_which_nothing_is_known_is_a_voice():
    assert SpeechTraits().stray_odds < -2


def test_the_chance_of_one_kind_is_that_of_two_voices_or_two_stray_sounds():
    a, b = traits_of(voice, rival=0.5), traits_of(STRAY_SOUNDS["machine"])
    p, q = expit([a.stray_odds, b.stray_odds])
    assert np.exp(a.log_chance_of_one_kind(b)) == pytest.approx(p * q + (1 - p) * (1 - q))


@pytest.mark.parametrize(
    ("glide", "odds", "is_stray"),
    [(0.2, 1, False), (0.2, 3, True), (0.1, 1, True), (0.1, -1, False)],
)
def test_in_doubt_a_source_whose_pitch_glides_is_a_voice(glide, odds, is_stray):
    def traits(change):
        return SpeechTraits(1e6 * np.array([change, glide, 0]), np.full(3, 1e6))

    change = brentq(lambda change: traits(change).stray_odds - odds, 0.1, 10)
    assert traits(change).is_stray == is_stray
