import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import soundfile
from imageio_ffmpeg import get_ffmpeg_exe

from cbss.files import ffmpeg
from cbss.files.inputs import read_whole
from tests.support import (
    RATE,
    SHARED,
    needs_posix,
    needs_shared,
    noise,
    read_log,
    snr,
    talkers,
    write,
)

MIX = talkers(seconds=3)[0]


def encode(name, *options, sound=MIX):
    command = [get_ffmpeg_exe(), "-v", "error", "-i", write("plain.wav", sound), *options]
    subprocess.run([*command, f"file:{name}"], check=True)
    return Path(name)


@pytest.mark.parametrize("name", ["a.m4a", "-a.mp4", "concat:a.mov", "a.aac", "a.webm"])
def test_a_phones_file_is_separated_with_one_note_of_its_loss(quick, out, name):
    result = quick("--", encode(name))
    assert result.code == 0
    assert result.err.count("lossy") == 1
    assert read_log(out / Path(name).stem)["input"]["seconds"] == pytest.approx(3, abs=0.15)


@pytest.mark.parametrize("bits", ["48k", "64k"])
def test_a_mono_sum_and_its_safety_copy_are_refused_at_few_bits(quick, bits):
    coding = ("-ar", "48000", "-b:a", bits)
    quick(encode("a.m4a", "-af", "pan=stereo|c0=0.5*c0|c1=0.25*c0", *coding)).refused("a copy of")
    assert quick(encode("b.m4a", *coding)).code == 0


def test_several_tracks_are_several_microphones(cli):
    path = encode("a.mkv", "-filter_complex", "channelsplit", "-c:a", "flac")
    assert snr(read_whole(path)[0].T, MIX) > 60


def test_two_streamed_files_in_one_are_read_whole_and_not_called_damaged(quick, out):
    Path("two.webm").write_bytes(2 * encode("a.webm", "-live", "1").read_bytes())
    assert "damaged" not in quick("two.webm").err
    assert read_log(out / "two")["input"]["seconds"] == pytest.approx(6, abs=0.15)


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


def test_a_folder_gives_what_phones_record_and_names_what_it_passes_over(quick):
    write("in/a.wav"), encode("in/b.M4A"), encode("in/c.aac"), encode("in/d.mp4")
    Path("in/e.amr").touch(), Path("in/notes.txt").touch()
    ran = quick("in", "--dry-run")
    assert (ran.out.count("->"), ran.err.count("was passed over")) == (3, 2)
    assert "d.mp4 was passed over; to use it, add --include mp4" in ran.err
    ran = quick("in", "--dry-run", "--include", ".mov, mp4")
    assert (ran.out.count("->"), ran.err.count("was passed over")) == (4, 1)


def test_a_folder_with_a_phones_file_is_refused_without_ffmpeg(quick, out, monkeypatch):
    write("in/a.wav"), write("in/b.wav"), encode("in/c.m4a")
    monkeypatch.setenv("PATH", "")
    monkeypatch.setitem(sys.modules, "imageio_ffmpeg", None)
    quick("--merge", "in").refused("c.m4a needs ffmpeg", "pip install")
    assert not (out / "in").exists()


def test_a_short_hole_keeps_two_tracks_in_step(quick):
    hole = "channelsplit[a][b];[b]asetnsamples=320,aselect='not(between(n,50,52))'[c]"
    path = encode(
        "a.mkv", "-filter_complex", hole, "-map", "[a]", "-map", "[c]", "-c:a", "pcm_s16le"
    )
    assert snr(read_whole(path)[0].T[2 * RATE :], MIX[2 * RATE :]) > 60
    assert "track 2 has a hole at 1.0 s; 0.060 s" in quick(path).err


@pytest.mark.parametrize("program", [get_ffmpeg_exe(), shutil.which("ffmpeg")])
def test_the_samples_that_prime_opus_do_not_make_the_sound_late(cli, monkeypatch, program):
    path = encode("a.webm", "-b:a", "128k")
    monkeypatch.setattr(shutil, "which", lambda _: program)
    assert snr(read_whole(path)[0].T[: 3 * len(MIX) : 3], MIX) > 10


def test_a_start_before_zero_as_ffmpeg_4_to_7_report_it_adds_no_silence(cli, monkeypatch):
    path, lines = encode("a.mkv", "-c:a", "flac"), ffmpeg._Ffmpeg.lines

    def as_before_8(self, report):
        for line in lines(self, report):
            line = line.replace(b"start: 0.000000", b"start: -0.007000")
            yield re.sub(rb" pts:(\d+) ", lambda pts: b" pts:%d " % (int(pts[1]) + 112), line)

    monkeypatch.setattr(ffmpeg._Ffmpeg, "lines", as_before_8)
    assert snr(read_whole(path)[0].T, MIX) > 60


@needs_posix
def test_two_tracks_are_read_whole_where_opening_a_descriptor_shares_its_position(cli, monkeypatch):
    # As on macOS. The sound is longer than a pipe and ffmpeg's buffers together.
    sound = 0.1 * noise(60 * RATE, 2).real
    path = encode("a.mkv", "-filter_complex", "channelsplit", "-c:a", "pcm_s16le", sound=sound)
    wrapper = Path("ffmpeg").resolve()
    wrapper.write_text(
        f"#!{sys.executable}\nimport os, sys\n"
        "given = [word.replace('file:/dev/fd/', 'pipe:') for word in sys.argv]\n"
        f"os.execv({get_ffmpeg_exe()!r}, ['pipe' if word == 'file' else word for word in given])"
    )
    wrapper.chmod(0o755)
    monkeypatch.setattr(shutil, "which", lambda _: str(wrapper))
    assert snr(read_whole(path)[0].T, sound) > 60


def test_a_change_of_format_adds_no_silence(cli):
    parts = (encode("a.aac"), encode("b.aac", "-ac", "1"), encode("c.aac", "-ar", "8000"))
    Path("d.aac").write_bytes(b"".join(part.read_bytes() for part in parts))
    assert read_whole(Path("d.aac"))[0].shape[1] == pytest.approx(9 * RATE, abs=0.4 * RATE)


@needs_posix
def test_a_files_name_is_no_line_of_the_report(quick):
    path = encode("a\n  Stream #0:1: Audio: apac, error.mkv", "-c:a", "flac")
    assert "warning" not in quick(path).err


@pytest.mark.parametrize(
    ("codec", "depth"),
    [
        ("pcm_s24le", "PCM_24"),
        ("pcm_s32le", "PCM_32"),
        ("pcm_f32le", "FLOAT"),
        ("pcm_f64le", "DOUBLE"),
    ],
)
def test_a_tracks_depth_is_kept(quick, out, codec, depth):
    quick(encode("a.mkv", "-c:a", codec))
    assert soundfile.info(out / "a/source_1.wav").subtype == depth


def test_damaged_video_says_nothing_of_the_sound(quick):
    video = ("-f", "lavfi", "-i", "testsrc=d=3:s=160x120", "-c:v", "mpeg4", "-c:a", "flac")
    assert "damaged" not in quick(encode("a.mkv", *video, "-bsf:v", "noise=amount=20")).err


@needs_shared
@pytest.mark.parametrize(
    ("name", "seconds"),
    [("bad_timestamp.webm", 10), ("two_in_one.webm", 20), ("two_rates.aac", 10)],
)
def test_streams_as_recorders_break_them_keep_their_length(name, seconds):
    samples, rate = read_whole(SHARED / "streams" / name)
    assert samples.shape[1] / rate == pytest.approx(seconds, abs=0.2)
