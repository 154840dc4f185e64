"""The intro and the outro, trimming, tags and dither."""

import re
import subprocess
from pathlib import Path

import imageio_ffmpeg
import numpy as np
import pytest
import soundfile

from cbss.files.episode import episode_encoding, write_episode
from tests.mixing.results import UNLIMITED, conversation, decibels, lufs, mixed, write_result
from tests.support import RATE, write

TRACKS = conversation(turns=2)[0]
LENGTH = TRACKS.shape[1]


def tone(hertz, rate, seconds=3):
    return np.cos(2 * np.pi * np.multiply.outer(np.arange(seconds * rate), hertz) / rate)


def test_an_intro_and_an_outro_of_any_kind_are_joined_at_the_talks_loudness(cli):
    write("in.flac", 0.9 * tone([500, 700], 44100), 44100)
    write("out.wav", 0.003 * tone(900, 8000), 8000)
    episode, _ = mixed(cli, TRACKS, "--intro", "in.flac", "--outro", "out.wav", *UNLIMITED)
    assert episode.shape == (LENGTH + 6 * RATE, 2)
    intro, talk, outro = np.split(episode, [3 * RATE, -3 * RATE])
    assert [lufs(intro), lufs(outro)] == pytest.approx([lufs(talk)] * 2, abs=1)
    assert [abs(np.fft.rfft(x)).argmax() / 3 for x in (*intro.T, *outro.T)] == [500, 700, 900, 900]
    assert np.corrcoef(talk[: 4 * RATE, 0], TRACKS[0, : 4 * RATE])[0, 1] > 0.95
    assert abs(intro[-20:]).max() < 0.02 * abs(intro).max()
    assert abs(outro[:20]).max() < 0.02 * abs(outro).max()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda path: None, "does not exist"),
        (lambda path: path.write_text("text" * 99), "intro.wav"),
        (lambda path: write(path, np.zeros(RATE)), "is silent"),
        (lambda path: write(path, tone([1, 2, 3], RATE) / 2), "mono or stereo"),
    ],
)
def test_a_bad_intro_is_refused_before_the_result_is_read(cli, tmp_path, make, words):
    make(tmp_path / "intro.wav")
    cli("mix", "absent", "-o", "a.mp3", "--intro", "intro.wav").refused("intro.wav", words, code=2)


def test_the_intro_is_never_the_output(cli):
    before = write("intro.wav").read_bytes()
    ran = cli("mix", write_result(TRACKS), "-o", "intro.wav", "--intro", "intro.wav", "--overwrite")
    ran.refused("would overwrite")
    assert Path("intro.wav").read_bytes() == before


def test_trimming_cuts_only_the_silence_at_the_ends_and_says_how_much(cli):
    padded = np.pad(TRACKS, [(0, 0), (5 * RATE, 3 * RATE)])
    whole, _ = mixed(cli, padded, *UNLIMITED)
    trimmed, facts = mixed(cli, padded, "--trim", *UNLIMITED, output="b.wav", folder="b")
    start, end = facts["trimmed_seconds"]
    assert (4.5 < start < 5.1) & (4.4 < end < 5.3)
    kept = whole[round(start * RATE) :][: len(trimmed)]
    assert len(whole) - len(trimmed) == pytest.approx((start + end) * RATE, abs=RATE / 100)
    assert trimmed == pytest.approx(kept, abs=0.02 * abs(kept).max())
    assert np.sum(kept**2) > 0.99999 * np.sum(whole**2)


@pytest.mark.parametrize("suffix", ["mp3", "opus", "flac", "wav"])
def test_ffmpeg_reads_the_tags_back_in_any_script(cli, suffix):
    tags = {"title": 'Folge 7: "東京" = Ελλάδα 🎙', "artist": "Zoë & Шура", "album": "007"}
    flags = [word for key, text in tags.items() for word in (f"--{key}", text)]
    episode, _ = mixed(cli, TRACKS, *flags, output=f"a.{suffix}")
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-i", f"a.{suffix}"]
    text = subprocess.run(command, capture_output=True, encoding="utf-8").stderr
    read = re.findall(r"^ +(title|artist|album) +: (.*)$", text, re.M | re.I)
    assert {key.lower(): text for key, text in read} == tags
    assert lufs(episode, soundfile.info(f"a.{suffix}").samplerate) == pytest.approx(-16, abs=0.3)


def test_dither_keeps_a_tone_below_one_step_of_16_bits(tmp_path):
    faint = (0.3 / 2**15 * tone(1000, RATE)).astype(np.float32)
    write_episode(tmp_path / "a.wav", [faint[None]], episode_encoding("wav", "PCM_16", RATE, 1, {}))
    written = soundfile.read(tmp_path / "a.wav")[0]
    assert written @ faint / (faint @ faint) == pytest.approx(1, abs=0.05)
    assert decibels(written - faint) == pytest.approx(20 * np.log10(0.5 / 2**15), abs=0.3)
