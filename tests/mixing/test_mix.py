"""What an episode sounds like, measured by pyloudnorm and ffmpeg."""

import re
import subprocess
import tracemalloc

import imageio_ffmpeg
import numpy as np
import pytest
import soundfile

from cbss.mixing.mastering import Master, Mastering
from tests.mixing.results import (
    PAUSE,
    TURN,
    UNLIMITED,
    conversation,
    decibels,
    lufs,
    mixed,
    write_result,
)
from tests.support import RATE, noise

TRACKS, SPEAKS = conversation()
TIME = np.arange(TRACKS.shape[1]) / RATE
IS_PAUSE = abs(TIME % (TURN + PAUSE) - TURN - PAUSE / 2) < PAUSE / 4
IS_BETWEEN_WORDS = SPEAKS.any(axis=0) & (abs(TIME % 1 - 0.9) < 0.07)


def by_ffmpeg(path):
    """Return the loudness and the true peak."""
    meter = "ebur128=peak=true:metadata=1,ametadata=print:file=-"
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-i", path, "-af", meter, "-f", "null", "-"]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    loudness, peak = (float(re.findall(rf"r128.{k}=(\S+)", text)[-1]) for k in ("I", "true_peak"))
    return loudness, 20 * np.log10(peak)


def song(length=TRACKS.shape[1]):
    time = np.arange(length) / RATE
    return 0.3 * np.sin(2 * np.pi * np.array([[3000], [5000]]) * time)


@pytest.mark.parametrize(
    ("suffix", "rate", "loudness", "is_stereo"),
    [
        ("wav", 16000, -16, False),
        ("wav", 44100, -23, True),
        ("FLAC", 48000, -13, False),
        ("mp3", 16000, -16, False),
        ("mp3", 48000, -14, True),
        ("opus", 22050, -16, True),
    ],
)
def test_the_encoded_file_has_its_loudness_and_true_peak(cli, suffix, rate, loudness, is_stereo):
    tracks = conversation(turns=2, rate=rate)[0]
    tracks[0, rate : rate + 40] = 0.9 * np.sin(np.arange(40) * 1.3)  # Work for the limiter.
    tracks = [*tracks, *song(tracks.shape[1])[: 2 * is_stereo]]
    output = f"episode.{suffix}"
    _, facts = mixed(cli, tracks, "--loudness", loudness, output=output, rate=rate, music=(3, 4))
    measured, peak = by_ffmpeg(output)
    assert measured == pytest.approx(loudness, abs=0.3)
    assert -3.5 < peak <= -1
    assert (facts["loudness_lufs"], facts["true_peak_dbtp"]) == pytest.approx(
        (measured, peak), abs=0.2
    )
    info = soundfile.info(output)
    assert info.channels == 1 + is_stereo
    assert info.duration == pytest.approx(2 * (TURN + PAUSE), abs=0.06)


@pytest.mark.parametrize(("loudness", "warnings"), [(-20, 0), (-10, 1), (-8, 1)])
def test_a_loudness_that_takes_clipping_gets_a_warning(cli, loudness, warnings):
    episode, facts = mixed(cli, TRACKS, "--loudness", loudness)
    assert len(facts["warnings"]) == warnings
    assert lufs(episode) == pytest.approx(loudness, abs=0.3)
    assert by_ffmpeg("episode.wav")[1] <= -1


def test_a_file_that_misses_its_figures_gets_a_warning_for_each():
    master = Master(gain_db=0, ceiling_db=-1, loudness=-17, true_peak_db=-0.5)
    loudness, peak = master.warnings(-16)
    assert "-17.0 LUFS" in loudness
    assert "-0.5 dBTP" in peak


@pytest.mark.parametrize("bleed", [0, 0.1])
def test_talkers_who_came_15_db_apart_are_equally_loud(cli, bleed):
    episode, facts = mixed(cli, (TRACKS + bleed * TRACKS[::-1]) * [[1], [10 ** (-15 / 20)]])
    first, second = (lufs(episode[own]) for own in SPEAKS)
    assert first == pytest.approx(second, abs=1)
    loud, soft = (track["gain_db"] for track in facts["tracks"])
    assert soft - loud == pytest.approx(15 + lufs(TRACKS[0]) - lufs(TRACKS[1]), abs=0.5)


def test_the_talker_with_the_higher_peaks_is_not_left_softer_by_the_limiter(cli):
    episode, _ = mixed(cli, [TRACKS[0], np.tanh(40 * TRACKS[1]) / 10], "--loudness", -20)
    assert lufs(episode[SPEAKS[0]]) == pytest.approx(lufs(episode[SPEAKS[1]]), abs=1)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_talker_who_drifts_by_10_db_stays_level(cli, sign):
    tracks, speaks = conversation(turns=11)
    tracks[0] *= 10 ** (sign * np.linspace(-5, 5, tracks.shape[1]) / 20)
    episode, _ = mixed(cli, tracks)
    before, after = (
        np.ptp([lufs(turn) for turn in sound[speaks[0]].reshape(-1, TURN * RATE)])
        for sound in (tracks[0], episode)
    )
    assert before > 8
    assert after < 3


def test_breaths_and_soft_laughter_stay_as_far_below_the_words(cli):
    tracks = TRACKS.copy()
    tracks[0, (TIME > 12) & (TIME < 30)] *= 0.1  # Two turns of nothing else.
    episode, _ = mixed(cli, tracks, *UNLIMITED)
    soft, usual = (SPEAKS[0] & ((abs(TIME - 21) < 9) == flag) for flag in (True, False))
    before, after = (decibels(x[usual]) - decibels(x[soft]) for x in (tracks[0], episode))
    assert after == pytest.approx(before, abs=1)


@pytest.mark.parametrize("rest", [0.02 * TRACKS[0], 1e-4 * noise(len(TIME)).real, 0 * TIME])
def test_a_track_with_no_talker_is_not_turned_up(cli, rest):
    *talkers, empty = mixed(cli, [*TRACKS, rest])[1]["tracks"]
    assert empty["kind"] == "no talker"
    assert empty["highest_gain_db"] <= min(track["gain_db"] for track in talkers)


@pytest.mark.parametrize("is_muted", [True, False])
@pytest.mark.parametrize(("flags", "least", "most"), [((), 12, 21), (("--denoise", 6), 4, 7)])
def test_noise_is_taken_out_by_no_more_than_was_asked(cli, is_muted, flags, least, most):
    clean, hiss = conversation(noise_db=-200)[0][0], 3e-3 * noise(len(TIME)).real
    track = clean + hiss * (SPEAKS[0] if is_muted else 1)
    episode, _ = mixed(cli, [track], *flags, *UNLIMITED)
    before, after = (
        decibels(x[SPEAKS[0]]) - decibels(x[IS_BETWEEN_WORDS & SPEAKS[0]]) for x in (track, episode)
    )
    assert least < after - before < most
    likeness = [np.corrcoef(x[:RATE], clean[:RATE])[0, 1] for x in (track, episode)]
    assert likeness[1] > likeness[0]


def test_nothing_is_added_to_the_pauses_though_one_track_hisses(cli):
    tracks = [conversation(noise_db=-15)[0][0], TRACKS[1]]
    episode, _ = mixed(cli, tracks, *UNLIMITED)
    assert decibels(episode[IS_PAUSE]) < decibels(episode) - 80


@pytest.mark.parametrize(("noise_db", "flags"), [(-60, ()), (-20, ("--denoise", 0))])
def test_a_clean_voice_only_gets_a_gain_and_so_does_any_without_denoising(cli, noise_db, flags):
    track = conversation(talkers=1, turns=2, noise_db=noise_db)[0]
    frames = mixed(cli, track, *flags, *UNLIMITED)[0][RATE : 3 * RATE].reshape(-1, 160)
    for frame, own in zip(frames, track[0, RATE : 3 * RATE].reshape(-1, 160), strict=True):
        assert np.corrcoef(frame, own)[0, 1] > 0.999


def test_music_is_not_denoised(cli):
    hiss = 0.02 * noise(len(TIME)).real
    mixed(cli, [*TRACKS, song()[0] * (TIME % 1 < 0.5) + hiss], "--stems", "stems", music=(3,))
    on, off = soundfile.read("stems/source_3.wav")[0][RATE : 2 * RATE].reshape(2, -1)
    assert decibels(on) - decibels(off) == pytest.approx(20.5, abs=1)


def test_a_talker_whose_recorder_was_set_30_db_too_low_is_brought_up(cli):
    turns = [{"source": n, "speaker": f"source_{n}", "start": 0, "stop": 4} for n in (1, 2)]
    episode, _ = mixed(cli, TRACKS * [[1], [10 ** (-33 / 20)]], *UNLIMITED, segments=turns)
    assert lufs(episode[SPEAKS[0]]) == pytest.approx(lufs(episode[SPEAKS[1]]), abs=1)


def test_two_callers_on_one_track_are_equally_loud(cli):
    tracks, speaks = conversation(turns=12)
    is_second = np.arange(tracks.shape[1]) > tracks.shape[1] / 2
    tracks[1, is_second] *= 10 ** (-9 / 20)
    episode, _ = mixed(cli, tracks, *UNLIMITED)
    first, second = (lufs(episode[speaks[1] & own]) for own in (~is_second, is_second))
    assert first == pytest.approx(second, abs=1.5)


def test_each_item_of_a_soundboard_is_as_loud_as_the_talk(cli):
    items = [(start < TIME) & (start + 5 > TIME) for start in (1, 10)]
    board = song()[0] * (items[0] + 0.05 * items[1])
    episode, _ = mixed(cli, [*TRACKS * (TIME > 18), board], *UNLIMITED, music=(3,))
    talk = lufs(episode[TIME > 18])
    assert [lufs(episode[item]) for item in items] == pytest.approx([talk] * 2, abs=2)


@pytest.mark.parametrize("edit", [lambda x: np.c_[x, x], lambda x: x + 1e6 * (TIME == 2)])
def test_a_track_that_was_saved_as_stereo_or_with_a_corrupt_sample_mixes_as_before(cli, edit):
    before, _ = mixed(cli, TRACKS)
    soundfile.write("result/source_1.wav", edit(TRACKS[0]), RATE, "FLOAT")
    assert cli("mix", "result", "-o", "after.wav").code == 0
    assert decibels(soundfile.read("after.wav")[0] - before) < decibels(before) - 35


@pytest.mark.parametrize("log", [{"stereo_pairs": [["source_3.wav", "source_4.wav"]]}, {}])
def test_music_stays_stereo_and_is_ducked_under_speech(cli, log):
    is_late = TIME > 12
    tracks = [*TRACKS * is_late, *song()]
    episode, facts = mixed(cli, tracks, "--stems", "stems", *UNLIMITED, music=(3, 4), **log)
    left, right = (abs(np.fft.rfft(side[: 10 * RATE]))[[30000, 50000]] for side in episode.T)
    assert (left[0] > 100 * left[1]) & (right[1] > 100 * right[0])
    music, is_speech = soundfile.read("stems/source_3.wav")[0], SPEAKS.any(axis=0) & is_late
    speech = lufs(soundfile.read("stems/source_1.wav")[0])
    assert lufs(music[: 10 * RATE]) == pytest.approx(speech, abs=1)
    assert lufs(music[is_speech]) == pytest.approx(speech - 15, abs=1)
    assert [track["kind"] for track in facts["tracks"]] == ["talker", "talker", "music"]


def test_two_mono_files_of_music_are_no_pair(cli):
    assert mixed(cli, [*TRACKS, *song()], music=(3, 4), stereo_pairs=[])[0].ndim == 1


def test_instruments_keep_their_balance(cli):
    _, facts = mixed(cli, TRACKS * [[1], [0.1]], settings={"instruments": True})
    assert len({t[key] for t in facts["tracks"] for key in ("gain_db", "lowest_gain_db")}) == 1


@pytest.mark.slow
def test_a_long_episode_is_encoded_once_and_takes_no_more_memory(cli, monkeypatch):
    whole, tried, peaks = [], Mastering._tried, []
    monkeypatch.setattr(
        Mastering,
        "_tried",
        lambda m, spans, *a: whole.append(len(spans) == 1) or tried(m, spans, *a),
    )
    for repeats in (4, 16):
        folder = write_result(np.tile(TRACKS, repeats), folder=str(repeats))
        tracemalloc.start()
        assert cli("mix", folder, "-o", f"{repeats}.wav", "--loudness", -20).code == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert sum(whole) == 2
    assert peaks[1] < peaks[0] + 4e6  # The longer one's tracks have 74 MB more.
    assert lufs(soundfile.read("16.wav")[0]) == pytest.approx(-20, abs=0.3)


def test_an_episode_that_is_cut_off_in_a_word_does_not_click(cli):
    loudest = np.abs(TRACKS.sum(axis=0)[10 * RATE :]).argmax() + 10 * RATE
    episode, _ = mixed(cli, TRACKS[:, : loudest + 1])
    assert np.abs(episode[-8:]).max() < 0.03 * np.abs(episode).max()
