"""Nobody is lost, and no track is worse than it came, whatever people record with."""

from pathlib import Path

import numpy as np
import pytest

import cbss
from cbss.diarization.turns import Diarization, Talker
from cbss.recording.echo_cancellation import find_echo_paths
from cbss.recording.excerpts import Excerpts
from cbss.separation.learning.bypass import hears_others
from cbss.signal.spans import STEP, covered, runs
from scripts.simulators.conversations import Plan
from tests.rigs import SECONDS, Rig, late, levels, music, remote
from tests.support import (
    RATE,
    alive,
    noise,
    quickly,
    read_log,
    read_sources,
    snr,
    write,
)

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", range(10))
def test_on_a_random_rig_nobody_is_lost_and_no_track_is_worse(seed):
    rig = Rig.random(seed)
    result = rig.separate()
    assert max(rig.check(result)) > 6
    assert [finding for finding in result.findings if finding["kind"] != "mix"] == []


def desk():
    rig, guest, jingle = Rig.table(2), remote(), music()
    mix = 0.6 * (sum(rig.channels) + guest + jingle)
    channels = [*mix, *rig.channels, 0 * guest, guest, guest, *jingle]
    return Rig(channels, [None, None, *rig.wanted, None, guest, None, *jingle])


def test_a_desks_channels_are_told_in_a_line_and_its_line_inputs_pass_untouched():
    rig = desk()
    result = rig.separate()
    assert min(rig.check(result)[:2]) > 6
    roles = "1-2 mix, 3-4 microphones, 6-7 one remote voice, 8-9 music, the rest unused"
    assert roles in result.notes[0]
    assert result.microphones == (3, 4, 5, 6, 8, 9)
    np.testing.assert_array_equal(result.sources.T[3:], np.float32(rig.channels)[[5, 7, 8]])


def test_a_saved_filter_repeats_a_desk_with_a_late_microphone(cli, out):
    rig = Rig.table(2)
    rig.change(1, lambda sound: late(sound, 0.2)), rig.add(remote())
    path = write("a.wav", np.transpose(rig.channels), subtype="FLOAT")
    cli("separate", path, "-c", "podcast", "--iterations", 2, "--save-filter", "-o", out)
    assert [channel["role"] for channel in read_log(out / "a")["channels"]][2] == "remote voice"
    assert cli("apply", out / "a/filter.npz", path, "-o", "again").err == ""
    np.testing.assert_allclose(read_sources(Path("again/a")), read_sources(out / "a"), atol=1e-3)


@pytest.mark.parametrize("sources", ["detect", 3])
def test_a_meeting_keeps_a_guest_whom_no_microphone_hears(sources):
    channels = [*alive(Plan(2, 3, seconds=SECONDS)).mixture, remote()]
    result = Rig(channels).separate("meeting", sources=sources)
    assert result.microphones == (1, 1, 4)
    np.testing.assert_array_equal(result.sources[:, 2], np.float32(remote()))
    assert snr(result.sources[:, :2].sum(axis=1) + result.residual, channels[0]) > 60


def test_a_meeting_goes_on_being_separated_when_its_first_microphone_stops():
    made = alive(Plan(2, 4, seconds=SECONDS))
    channels = made.mixture.copy()
    channels[0, 8 * RATE :] = 0
    result = Rig(list(channels)).separate("meeting")
    assert result.microphones == (2, 2)
    assert "channel 1 is off for 12 s" in result.warnings[0]
    wanted = made.images[:, 1, 8 * RATE :]
    assert max(snr(result.sources[8 * RATE :].T[::step], wanted) for step in (1, -1)) > 10


def test_a_mix_with_a_voice_of_its_own_is_not_left_out():
    rig, word = Rig.table(2), remote() * (np.abs(np.arange(SECONDS * RATE) / RATE - 9) < 2)
    rig.add(mix := 0.5 * sum(rig.channels) + word)
    result = rig.separate()
    assert levels(word).max() > 0
    np.testing.assert_array_equal(result.sources[:, 2], np.float32(mix))
    assert "except for a sound of its own at" in result.warnings[0]


def test_a_safety_copy_takes_the_place_of_a_track_that_clips():
    rig = Rig.table(2)
    hot = np.array(rig.channels) * 3 / np.abs(rig.channels).max(axis=1, keepdims=True)
    result = Rig([hot[0] / 4, hot[1].clip(-1, 1), hot[0].clip(-1, 1), hot[1] / 4]).separate()
    assert result.microphones == (1, 4)
    assert "clipping" not in [finding["kind"] for finding in result.findings]


def test_a_mono_sum_with_its_safety_copy_is_refused_in_a_lossy_file(quick):
    both = sum(Rig.table(2).channels) / 2
    pair = np.transpose([both, both / 2]) + 3e-4 * noise(len(both), 2).real
    quick(write("a.mp3", pair)).refused("is a copy of channel 1")
    assert quick(write("b.mp3", alive(Plan(2, 2, seconds=SECONDS)).mixture.T)).code == 0


def test_the_level_of_a_track_changes_nothing_but_that_tracks_level():
    rig = Rig.table(2)
    usual = rig.separate().sources
    rig.change(1, lambda sound: 8 * sound)
    louder = rig.separate().sources / [1, 8]
    assert min(snr(louder[:, n], usual[:, n]) for n in range(2)) > 50


@pytest.mark.parametrize(("first", "then"), [(0.45, 0.45), (0.1, 0.16), (0.3, 0.22)])
def test_a_calls_echo_is_found_late_and_across_a_jump(first, then):
    made = alive(Plan(2, seconds=40))
    near, far, heard = made.images[0, 0], made.images[1, 1], made.images[1, 0]
    echo = np.where(np.arange(len(far)) < 20 * RATE, late(heard, first), late(heard, then))
    rig = Rig([near + 2 * echo + 1e-5 * noise(len(far)).real, far], [near, far])
    result = rig.separate()
    assert rig.check(result)[0] > 10
    assert "ms late; it was aligned" in result.notes[0]
    start = next(start for source, start, _ in result.labels if source == 1)
    assert start == pytest.approx(made.turns[0][0][0], abs=0.15)


@pytest.mark.parametrize(("there", "back"), [(0.3, 0.2), (0.06, 0.45)])
def test_a_call_that_echoes_both_ways_loses_both_echoes(cli, out, there, back):
    a, b = alive(Plan(2, seconds=40)).references
    hiss = 1e-5 * noise(2, len(a)).real
    channels = np.add([a + 0.3 * late(b, back), b + 0.3 * late(a, there)], hiss)
    path = write("a.wav", channels.T, subtype="FLOAT")
    said = cli("separate", path, "-c", "podcast", "--iterations", 2, "--save-filter", "-o", out).out
    made = read_sources(out / "a")
    assert min(snr(made[:, 0], a), snr(made[:, 1], b)) > 22
    assert "that was cancelled" in said
    cli("apply", out / "a/filter.npz", path, "-o", "again")
    np.testing.assert_allclose(read_sources(Path("again/a")), made, atol=1e-5)


def test_channels_further_apart_than_any_round_trip_have_no_returning_echo():
    assert find_echo_paths(np.float32([remote(0), remote(1)]), {0: 0, 1: 1.5}, RATE) == ()


def test_tracks_that_are_clean_or_share_no_sound_pass_through():
    made = alive(Plan(2, seconds=SECONDS))
    own = made.references
    faint = own + 0.003 * (made.images.sum(axis=0) - own)
    for channels, words in ((faint, "clean already"), ([remote(0), remote(1)], "passes through")):
        result = Rig(list(channels)).separate()
        np.testing.assert_array_equal(result.sources.T, np.float32(channels))
        assert words in " ".join(result.notes)
        is_warned = "the tracks are the same as the input" in " ".join(result.warnings)
        assert is_warned == (channels is faint)  # Remote guests share no sound by nature.


@pytest.mark.parametrize("preset", ["instruments", "podcast"])
def test_turns_that_cannot_be_used_get_a_warning(preset):
    channels = Rig.table(2).channels if preset == "instruments" else [remote(0), remote(1)]
    result = Rig(channels).separate(preset, turns=[("A", 0, 5), ("B", 5, 9)])
    assert "the given turns were not used" in " ".join(result.warnings)


def test_short_soft_words_under_a_monologue_stay_on_their_track():
    host, guest = (alive(Plan(2, seconds=40)).images[n] for n in range(2))
    host, guest = (
        np.resize(one[:, maximum].T, (SECONDS * RATE, 2)).T
        for n, one in enumerate((host, guest))
        for maximum in [np.repeat(levels(one[n]) > 0.1 * one[n].var(), RATE // 100)]
    )
    guest = 0.5 * guest * (np.arange(SECONDS * RATE) / RATE % 5 > 4.6)
    rig = Rig(list(host + guest + 1e-5 * noise(*host.shape).real), [host[0], guest[1]])
    result = rig.separate()
    assert rig.check(result)[1] > 6
    assert result.warnings == ()


def test_a_voice_with_no_microphone_stays_on_the_nearest_track_and_is_reported():
    made = alive(Plan(3, seconds=30))
    result = Rig(list(made.mixture[:2])).separate()
    made_levels, right = levels(result.sources.T), levels(made.images[2, :2])
    is_said = right[0] > 0.03 * np.quantile(right[0], 0.98)
    assert np.mean((made_levels < right / 10).all(axis=0)[is_said]) < 0.02
    assert "no microphone, and stays on source_" in " ".join(result.notes)


@pytest.mark.parametrize("seconds", [0.3, 1.2])
def test_one_word_of_a_voice_with_no_microphone_is_in_some_track(seconds):
    made, times = alive(Plan(3, seconds=30)), np.arange(30 * RATE) / RATE
    is_free = covered(np.array(made.turns[2]), times)
    is_free &= ~covered(np.concatenate(made.turns[:2]), times, 0.3, 0.3)
    start, stop = max(runs(is_free), key=np.ptp)
    word = made.images[2, :2] * covered(
        np.array([[start, min(stop, start + seconds * RATE)]]) / RATE, times
    )
    result = Rig(list(made.mixture[:2] - made.images[2, :2] + word)).separate()
    kept, right = levels(result.sources.T), levels(word)
    assert np.mean((kept < right / 10).all(axis=0)[right[0] > 0.03 * right[0].max()]) < 0.02


def drums():
    """Return (drum, microphone, sample): noisy rings, each heard otherwise at every hit."""
    rng, time = np.random.default_rng(0), np.arange(RATE // 2) / RATE
    images = np.zeros((3, 3, 13 * RATE))
    for beat in range(60):
        for drum in {beat % 3, rng.integers(3)}:
            ring = np.sin(2 * np.pi * (70, 210, 900)[drum] * time) + rng.normal(0, 0.2, len(time))
            ring = [np.roll(ring, 40 * abs(microphone - drum)) for microphone in range(3)]
            ring += rng.normal(0, 0.1, (3, len(time)))
            heard = np.where(np.arange(3) == drum, 1, 0.25)[:, None] * ring * np.exp(-25 * time)
            images[drum, :, beat * RATE // 5 :][:, : len(time)] += 0.2 * heard
    return images


def test_auto_takes_the_bleed_out_of_drums_and_calls_nothing_damage(cli, out):
    images = drums()
    rig = Rig(list(images.sum(axis=0)), list(np.einsum("nns->ns", images)))
    result = cbss.separate(images.sum(axis=0).T, RATE, config=quickly("auto"))
    assert "chose -c instruments" in result.notes[0]
    assert min(rig.check(result)) > 2
    assert (result.warnings, result.findings) == ((), ())
    path = write("a.wav", images.sum(axis=0).T, subtype="FLOAT")
    cli("separate", path, "-c", "instruments", "--save-filter", "-o", out)
    cli("apply", out / "a/filter.npz", path, "-o", "again")
    np.testing.assert_allclose(read_sources(Path("again/a")), result.sources, atol=1e-6)


@pytest.mark.parametrize(("seconds", "has_bleed"), [(0.8, False), (8, True)])
def test_others_who_hardly_speak_leave_a_track_nothing_to_mute(seconds, has_bleed):
    time = np.arange(40 * RATE) / RATE
    spans = [np.array([[0, 30]]), np.array([[31, 31 + seconds]])]
    voices = np.array([covered(own, time) for own in spans]) * noise(2, len(time)).real
    talkers = tuple(Talker(speaks=own, may_speak=own, microphone=n) for n, own in enumerate(spans))
    excerpts = Excerpts([[1, 0.1], [0.1, 1]] @ voices, np.arange(STEP / 2, 40, STEP), RATE)
    assert hears_others(0, Diarization(talkers=talkers), excerpts) == has_bleed
