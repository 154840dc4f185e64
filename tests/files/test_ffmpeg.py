import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from imageio_ffmpeg import get_ffmpeg_exe

from cbss.files.inputs import read_whole
from tests.support import read_log, snr, talkers, write

MIX = talkers(seconds=3)[0]


def encode(name, *options):
    command = [get_ffmpeg_exe(), "-v", "error", "-i", write("plain.wav", MIX), *options]
    subprocess.run([*command, f"file:{name}"], check=True)
    return Path(name)


@pytest.mark.parametrize("name", ["a.m4a", "-a.mp4", "concat:a.mov", "a.aac", "a.webm"])
def test_a_phones_file_is_separated_with_one_note_of_its_loss(quick, out, name):
    result = quick("--", encode(name))
    assert result.code == 0
    assert result.err.count("lossy") == 1
    assert read_log(out / Path(name).stem)["input"]["seconds"] == pytest.approx(3, abs=0.15)


def test_several_tracks_are_several_microphones(cli):
    path = encode("a.mkv", "-filter_complex", "channelsplit", "-c:a", "flac")
    assert snr(read_whole(path)[0].T, MIX) > 60


def test_a_decoders_failure_half_way_is_reported(quick):
    path = encode("a.mkv", "-c:a", "flac")
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    assert "cut short or damaged" in quick(path).err
    Path("b.m4a").write_bytes(encode("c.m4a").read_bytes()[:9000])
    quick("b.m4a").refused("damaged")


@pytest.mark.parametrize(
    "text", ["ffconcat version 1.0\nfile plain.wav\n", "#EXTM3U\n#EXTINF:3,\nplain.wav\n"]
)
def test_a_playlist_posing_as_audio_is_refused(quick, text):
    write("plain.wav"), Path("a.m4a").write_text(text)
    quick("a.m4a").refused("is not audio")


def test_without_ffmpeg_the_error_says_what_to_install(quick, monkeypatch):
    path = encode("a.m4a")
    monkeypatch.setenv("PATH", "")
    monkeypatch.setitem(sys.modules, "imageio_ffmpeg", None)
    quick(path).refused("needs ffmpeg", "imageio-ffmpeg")


def test_folders_give_new_suffixes_only_when_asked(quick):
    write("in/a.wav"), encode("in/b.M4A")
    counts = [
        quick("in", "--dry-run", *more).out.count("->") for more in ([], ["--include", ".m4a, mp4"])
    ]
    np.testing.assert_array_equal(counts, [1, 2])
