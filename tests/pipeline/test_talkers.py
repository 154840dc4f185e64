import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.signal import butter, resample_poly, sosfiltfilt

import cbss
from cbss.separation.stages import mwf
from cbss.synthesis import turns_of
from scripts.simulators.conversations import Plan
from tests.support import (
    RATE,
    alive,
    gain,
    meeting,
    noise,
    quickly,
    read_log,
    read_sources,
    snr,
    talkers,
    with_hiss,
    write,
)

IMAGES = meeting(2, 3)
MIX, TRUTH = with_hiss(IMAGES, -22), IMAGES[:, 0].T
TABLE = meeting(3, 3, close=True)
OWN = np.einsum("mms->sm", TABLE)


def separate(samples, preset="linear", rate=RATE, **options):
    return cbss.separate(samples, rate, config=quickly(preset), **options)


def test_a_meeting_is_counted_beats_the_linear_result_and_keeps_its_sum():
    result, linear = separate(MIX, "meeting"), separate(MIX).sources[:, :2]
    assert gain(result.sources, TRUTH, MIX) > gain(linear, TRUTH, MIX) + 2
    np.testing.assert_allclose(result.sources.sum(axis=1) + result.residual, MIX[:, 0], atol=1e-5)
    assert result.warnings == ()
    np.testing.assert_array_equal(
        cbss.separate(MIX, RATE, config=result.settings).sources, result.sources
    )


def test_one_talker_is_enhanced():
    noisy = with_hiss(IMAGES[:1], -12)
    assert (
        snr(separate(noisy, sources=1).sources[:, 0], TRUTH[:, 0])
        > snr(noisy[:, 0], TRUTH[:, 0]) + 4
    )


@pytest.mark.slow
def test_three_talkers_at_two_microphones_are_hinted_at_counted_and_separated():
    images = meeting(3, 2, 18)
    mixture = with_hiss(images)
    assert "3 sources, and there are 2 tracks" in separate(mixture).warnings[0]
    assert gain(separate(mixture, sources="detect").sources, images[:, 0].T, mixture) > 8


@pytest.mark.slow
def test_the_number_of_threads_changes_no_bit():
    one, two = (separate(MIX, "meeting", threads=threads).sources for threads in (1, 2))
    np.testing.assert_array_equal(one, two)


@pytest.mark.slow
def test_the_seams_between_blocks_of_work_do_not_show():
    """Each block fits classes of its own. So its edges must be no worse than its middle."""
    made = alive(Plan(2, 3, seconds=75))
    tracks = separate(made.mixture.T, "meeting").sources.T
    tracks = max(tracks, tracks[::-1], key=lambda order: snr(order, made.references))
    block = 4096 * mwf._BLOCK_WINDOWS[0]
    near = (
        np.arange(block, tracks.shape[1] - 2048, block)[:, None] + np.arange(-2048, 2048)
    ).ravel()
    assert snr(tracks[:, near], made.references[:, near]) > snr(tracks, made.references) - 3
    steps = np.abs(np.diff(tracks - made.references))[:, near.reshape(-1, 4096)]
    assert np.all(
        steps[..., 2047]
        < 5 * steps[..., 1900:2200].std(axis=2) + steps[..., 1900:2200].mean(axis=2)
    )


@pytest.mark.slow
def test_images_hold_each_talker_at_each_microphone():
    result = separate(MIX, "meeting", images=True)
    order = cbss.evaluate(result.sources, TRUTH).order
    assert snr(result.images[order][..., 2], IMAGES[:, 2]) > 12
    np.testing.assert_allclose(result.sources, separate(MIX, "meeting").sources, atol=1e-4)


@pytest.mark.slow
def test_a_podcast_has_each_talker_at_their_own_microphones_level_and_time():
    gains = np.array([0.2, 1, 0.5])
    mixture = with_hiss(TABLE, -45) * gains
    result = separate(mixture, "podcast")
    for heard, truth, raw in zip(result.sources.T, (OWN * gains).T, mixture.T, strict=True):
        assert snr(heard, truth) > snr(raw, truth) + 8
    assert result.microphones == (1, 2, 3)
    assert separate(mixture, "default").microphones == (1, 2, 3)
    assert sorted(separate(mixture, ref_mic="own").microphones) == [1, 2, 3]


def test_a_silent_owner_gets_a_quiet_track_and_a_remote_guest_an_untouched_one():
    guest = np.roll(
        talkers(seconds=12, seed=9)[1][:, :1] * (np.arange(len(OWN)) < 4 * RATE)[:, None], RATE
    )
    mixture = np.hstack([with_hiss(TABLE[[0, 2]], -45), guest, 0 * guest])
    result = separate(mixture, "podcast")
    assert result.sources[:, 1].std() < 0.03 * mixture[:, 1].std()
    assert snr(result.sources[:, 2], OWN[:, 2]) > 18
    assert snr(result.sources[:, 3], guest[:, 0]) > 40
    assert not result.sources[:, 4].any()
    assert "nobody was heard at microphone 2" in " ".join(result.warnings)


@pytest.mark.parametrize("much", [0, 1])
def test_sound_above_8_khz_is_separated_by_the_chain_or_after_it(much, monkeypatch):
    """Played three times as fast, the talkers fill the band."""
    monkeypatch.setattr("cbss.separation.learning.solver._LEFT_TO_THE_END", much)
    mixture, truth = talkers(seconds=18)
    sources = cbss.separate(mixture, 3 * RATE, config="fast").sources

    def high(samples):
        return samples - resample_poly(resample_poly(samples, 2, 5), 5, 2)[: len(samples)]

    order = cbss.evaluate(sources, truth).order
    assert snr(high(sources[:, order]), high(truth)) > 10


def test_labels_say_who_spoke_when_in_both_formats(cli, out):
    write("my talk.wav", with_hiss(TABLE, -45))
    Path("quick.yaml").write_text(json.dumps(quickly("podcast")))
    cli("separate", "my talk.wav", "-c", "quick.yaml", "--labels", "--plot", "-o", out)
    rttm = [line.split() for line in (out / "my talk/talkers.rttm").read_text().splitlines()]
    labels = [line.split("\t") for line in (out / "my talk/labels.txt").read_text().splitlines()]
    assert {(len(row), row[1]) for row in rttm} == {(10, "my_talk")}
    assert [(float(row[3]), row[7]) for row in rttm] == [(float(row[0]), row[2]) for row in labels]
    for start, stop, name in labels:
        own = [(a, b) for n, a, b in turns_of(3, 12) if name == f"source_{n + 1}"]
        assert any(a - 0.1 < float(start) < float(stop) < b + 0.2 for a, b in own)
    assert all(2 < s["speaking_seconds"] < 4.8 for s in read_log(out / "my talk")["sources"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "flags"), [("meeting", ["--images"]), ("podcast", []), ("linear", ["--sources", 4])]
)
def test_a_saved_filter_repeats_a_refined_result(cli, out, preset, flags):
    write("a.wav", with_hiss(TABLE)[: 6 * RATE])
    Path("quick.yaml").write_text(json.dumps(quickly(preset)))
    cli("separate", "a.wav", "-c", "quick.yaml", "--save-filter", "-o", out, *flags)
    result = cli(
        "apply", out / "a/filter.npz", "a.wav", "-o", "again", *flags[: preset == "meeting"]
    )
    assert (result.code, result.err) == (0, "")
    np.testing.assert_array_equal(read_sources("again/a"), read_sources(out / "a"))
    assert Path("again/a/residual.wav").exists() == (preset == "meeting")


@pytest.mark.parametrize("flags", [[], ["--sources", 3]])
def test_apply_warns_when_the_channels_were_swapped(cli, quick, out, flags):
    mixture = talkers(seconds=6)[0]
    quick(write("a.wav", mixture), "--save-filter", *flags)
    soundfile.write("b.wav", mixture[:, ::-1] + 1e-4 * noise(*mixture.shape).real, RATE)
    assert "does not fit" in cli("apply", out / "a/filter.npz", "b.wav", "-o", "x").err


@pytest.mark.slow
def test_spare_microphones_in_a_quiet_room_are_no_worse_than_a_square_filter():
    mixture, truth = talkers(2, 5, seconds=6)
    ours, square = (
        cbss.separate(mixture, RATE, config={"sources": 2, "refine": refine}).sources
        for refine in ("auto", False)
    )
    assert gain(ours, truth, mixture) > gain(square, truth, mixture) - 0.5


@pytest.mark.slow
@pytest.mark.parametrize(("hiss_db", "is_filtered"), [(-50, False), (-5, True)])
def test_spare_microphones_get_no_rows_and_noise_a_wiener_filter(cli, out, hiss_db, is_filtered):
    """Spare rows can split a talker."""
    write("a.wav", with_hiss(talkers(2, 5, seconds=6)[0].T[None], hiss_db), subtype="FLOAT")
    cli("separate", "a.wav", "--sources", 2, "--save-filter", "-o", out)
    assert read_sources(out / "a").any(axis=0).all()
    with np.load(out / "a/filter.npz") as saved:
        assert saved["demixing"].shape[1] == 2
        assert ("taps" in saved) == is_filtered


@pytest.mark.slow
def test_little_hiss_stays_where_there_is_no_speech_and_a_saved_filter_does_the_same(cli, out):
    dull = sosfiltfilt(butter(8, 2000, fs=RATE, output="sos"), talkers(2, 5, seconds=6)[0], axis=0)
    write("a.wav", mixture := with_hiss(dull.T[None], -5), subtype="FLOAT")
    cli("separate", "a.wav", "--sources", 2, "--save-filter", "-o", out)
    cli("apply", out / "a/filter.npz", "a.wav", "-o", "again")
    tracks, high = read_sources(out / "a"), butter(8, 4000, "highpass", fs=RATE, output="sos")
    left, given = (sosfiltfilt(high, own, axis=0).var(axis=0) for own in (tracks, mixture))
    assert np.all(10 * np.log10(left / given[0]) < -13)
    np.testing.assert_allclose(read_sources("again/a"), tracks, atol=1e-5)


def test_a_lone_talker_stays_whole_though_a_blind_trial_splits_them():
    made = alive(Plan(1, 3, seconds=20))
    result = cbss.separate(made.mixture.T, RATE, config="meeting")
    assert (result.sources.shape[1], result.plan["turns"]) == (1, "guide")
    assert snr(result.sources[:, 0], made.references[0]) > 20
