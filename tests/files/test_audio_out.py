import time
from pathlib import Path

import numpy as np
import pytest
import soundfile

from cbss.files import audio_out
from cbss.files.audio_out import Encoding, write_sources
from tests.support import RATE, audio_in, read_log, read_sources, talkers, write


@pytest.mark.parametrize(
    ("subtype", "flags", "expected"),
    [
        *((subtype, [], subtype) for subtype in ("PCM_U8", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")),
        ("ULAW", [], "PCM_16"),
        ("PCM_16", ["--sample-format", "float32"], "FLOAT"),
        ("PCM_U8", ["--format", "flac"], "PCM_S8"),
        ("FLOAT", ["--format", "FLAC"], "PCM_24"),
    ],
)
def test_the_sample_format_follows_the_input_unless_asked(quick, out, subtype, flags, expected):
    assert quick(write("a.wav", subtype=subtype), *flags).code == 0
    assert soundfile.info(next(out.glob("a/source_1.*"))).subtype == expected


@pytest.mark.parametrize("rate", [8000, 11025, 44100, 192000])
def test_rate_and_length_are_kept_exactly(quick, out, rate):
    assert quick(write("a.wav", talkers(seconds=3)[0][:-7], rate)).code == 0
    info = soundfile.info(out / "a/source_2.wav")
    assert (info.samplerate, info.frames, info.channels) == (rate, 3 * RATE - 7, 1)


def test_a_peak_is_kept_in_float_and_gets_one_logged_gain_in_pcm(quick, out):
    write("a.wav", talkers()[0] * 20, subtype="FLOAT")
    quick("a.wav")
    loud = read_sources(out / "a")
    assert np.abs(loud).max() > 2
    assert read_log(out / "a")["output"]["gain"] == 1
    quick("a.wav", "--sample-format", "pcm16")
    scaled = loud * read_log(out / "a")["output"]["gain"]
    np.testing.assert_allclose(read_sources(out / "a"), scaled, atol=0.51 / 32768)


def test_a_full_scale_sample_does_not_wrap_round(tmp_path):
    for name in audio_out.SAMPLE_FORMATS:
        encoding = Encoding("wav", name, RATE, 1, 2)
        write_sources([tmp_path / "a.wav"], [np.array([[[1.0, -1.0]]], "f")], encoding)
        np.testing.assert_allclose(soundfile.read(tmp_path / "a.wav")[0], [1, -1], atol=0.01)


def test_the_same_run_twice_gives_the_same_bytes(quick, out):
    write("a.wav", subtype="FLOAT")
    quick("a.wav", "--save-filter", "--plot")
    first = audio_in(out)
    time.sleep(1.1)  # libsndfile's stamp counts seconds.
    quick("a.wav", "--save-filter", "--plot")
    assert len(first) == 4
    assert audio_in(out) == first


def test_a_wav_over_4_gib_becomes_rf64(quick, out, monkeypatch):
    assert Encoding("wav", "pcm16", RATE, 1, 2**31 - 2**16).libsndfile["format"] == "WAV"
    assert Encoding("wav", "pcm16", RATE, 1, 2**31).libsndfile["format"] == "RF64"
    monkeypatch.setattr(audio_out, "_LARGEST_WAV", 1000)
    quick(write("a.wav"))
    assert soundfile.info(out / "a/source_1.wav").format == "RF64"


def test_what_flac_cannot_hold_is_refused(quick):
    quick("a.wav", "--format", "flac", "--sample-format", "float32").refused("FLAC", code=2)
    write("a.wav", talkers(2, 9)[0])
    quick("a.wav", "--format", "flac", "--images", "--sources", 2).refused("too many for FLAC")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("container", ["wav", "flac"])
def test_a_full_disk_is_named_as_the_cause(container):
    encoding = Encoding(container, "pcm16", RATE, 1, 100)
    with pytest.raises(OSError, match="No space"):
        write_sources([Path("/dev/full")], [np.zeros((1, 1, 100), "f")], encoding)


@pytest.mark.parametrize("container", ["wav", "flac"])
@pytest.mark.parametrize("loud_block", [0, 2, 4])
def test_sound_that_would_clip_is_made_once_and_gets_one_gain(tmp_path, container, loud_block):
    sound = np.random.default_rng(0).uniform(-0.9, 0.9, (2, 3, 5 * 40000)).astype(np.float32)
    sound[1, 2, 40000 * loud_block + 7] = -3
    paths = [tmp_path / f"{n}.{container}" for n in range(2)]
    encoding = Encoding(container, "pcm16", RATE, *sound.shape[1:])
    assert write_sources(paths, iter(np.split(sound, 5, axis=2)), encoding) == pytest.approx(0.33)
    written = [soundfile.read(path)[0].T for path in paths]
    np.testing.assert_allclose(written, 0.33 * sound, atol=2**-15)
