"""No part of a recording is lost, and no other bytes are read as sound, without a word."""

import os
import struct
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.signal import correlate

from cbss import InputError
from cbss.files.containers import chunked
from cbss.files.inputs import open_audio
from tests.support import COMMAND, RATE, SHARED, needs_shared, snr, talkers, write

COUNTS = (talkers(seconds=3)[0] * 32767).astype(np.int16)
EXACT = COUNTS / 32768
NOISE = np.random.default_rng(0).bytes(20000)


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def encoded(format_, samples=COUNTS, **options):
    return write("made", samples, format=format_, **options).read_bytes()


def read(content):
    Path("a").write_bytes(content)
    with open_audio([Path("a")]) as audio:
        return np.concatenate(list(audio.blocks()), axis=1).T, " ".join(audio.warnings)


def with_size(wav, size, whole=None):
    place = wav.index(b"data") + 4
    sizes = (struct.pack("<I", value) for value in (whole or min(size + 36, 2**32 - 1), size))
    return wav[:4] + next(sizes) + wav[8:place] + next(sizes) + wav[place + 4 :]


@pytest.mark.parametrize(
    "tail",
    [
        b"APETAGEX" + struct.pack("<II", 2000, len(NOISE)) + bytes(16) + NOISE,
        b"ID3\4\0\0\0\1\x1c\x20" + NOISE,
        b"TAG" + bytes(125),
        b"LIST" + struct.pack("<I", len(NOISE)) + NOISE,
    ],
    ids=lambda tail: tail[:3].decode(),
)
@pytest.mark.parametrize("format_", ["WAV", "RF64", "W64", "CAF"])
def test_a_tag_after_the_samples_is_not_sound(format_, tail):
    samples, warnings = read(encoded(format_) + tail)
    np.testing.assert_array_equal(samples, EXACT)
    assert not warnings or (format_ in ("W64", "CAF") and tail.startswith(b"LIST"))


def test_metadata_that_is_cut_short_is_not_sound():
    wav = encoded("WAV")
    content = with_size(wav, len(wav) - 44, len(wav) + 9000) + b"iXML\x28\x23\0\0" + b"<a> " * 1500
    samples, warnings = read(content)
    np.testing.assert_array_equal(samples, EXACT)
    assert not warnings


@pytest.mark.parametrize("tail", [NOISE, b"some words " * 900, bytes(9000)], ids=len)
@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT"])
def test_unknown_bytes_after_the_samples_are_left_out_with_a_word(tail, subtype):
    samples, warnings = read(encoded("WAV", EXACT, subtype=subtype) + tail)
    assert len(samples) == len(EXACT)
    assert f"last {len(tail)} bytes" in warnings


@pytest.mark.parametrize("size", [0x7FFFF000, 0x80000000, 0x7FFFFFFF])
def test_the_sizes_that_pipes_get_mean_unknown(size):
    samples, warnings = read(with_size(encoded("WAV"), size))
    np.testing.assert_array_equal(samples, EXACT)
    assert "cut short" not in warnings


@pytest.mark.parametrize("size", [-1, 4, 4004])
def test_a_caf_without_a_true_length_is_whole(size):
    caf = encoded("CAF")
    place = caf.index(b"data") + 4
    samples, warnings = read(caf[:place] + struct.pack(">q", size) + caf[place + 8 :])
    np.testing.assert_array_equal(samples, EXACT)
    assert bool(warnings) == (size > 0)


@pytest.mark.parametrize("format_", ["W64", "CAF"])
def test_what_is_there_of_a_cut_file_is_read_with_a_warning(format_):
    samples, warnings = read(encoded(format_)[:-40001])
    np.testing.assert_array_equal(samples, EXACT[:-10001])
    assert "cut short" in warnings


@pytest.mark.parametrize("tail", [b"", b"LIST\4\0\0\0INFO"])
def test_a_size_that_wrapped_round_loses_nothing_even_at_a_lookalike_chunk(monkeypatch, tail):
    monkeypatch.setattr(chunked, "_WRAP", 2**18)
    wav = bytearray(encoded("WAV", EXACT, subtype="FLOAT"))
    start, size = wav.index(b"data") + 8, EXACT.size * 4 % 2**18
    wav[start + size : start + size + 8] = b"abc<\0\0\0\0"
    samples, _ = read(with_size(bytes(wav), size) + tail)
    assert len(samples) == len(EXACT)
    np.testing.assert_array_equal(samples[-99:], EXACT[-99:])


@pytest.mark.parametrize(
    "stored",
    [
        COUNTS.astype("<i4") << 8,
        (COUNTS.astype("<i4") << 8) & 0xFFFFFF,
        COUNTS.astype("<i4") << 16,
        COUNTS.astype("<f4") * 256,
        EXACT.astype("<f4"),
    ],
    ids=["low", "low unsigned", "high", "float", "unit float"],
)
def test_24_bits_in_four_bytes_are_told_apart_by_their_samples(stored):
    header = bytearray(encoded("WAV", subtype="PCM_32")[:44])
    header[34] = 24
    np.testing.assert_array_equal(read(header + stored.tobytes())[0], EXACT)


@pytest.mark.parametrize(("format_", "subtype"), [("FLAC", None), ("WAV", None)])
def test_joined_files_are_read_one_after_the_other(format_, subtype):
    parts = [encoded(format_, samples, subtype=subtype) for samples in (EXACT, EXACT[:RATE] / 2)]
    samples, warnings = read(b"".join(parts))
    np.testing.assert_array_equal(samples, np.concatenate([read(part)[0] for part in parts]))
    assert not warnings
    samples, warnings = read(parts[0] + encoded(format_, EXACT[:, 0], subtype=subtype))
    assert len(samples) == len(EXACT)
    assert "part 2" in warnings


@pytest.mark.parametrize(
    ("format_", "subtype"), [("OGG", "VORBIS"), ("OGG", "OPUS"), ("MP3", None)]
)
def test_joined_lossy_files_are_whole_with_ffmpeg_and_refused_without(
    format_, subtype, monkeypatch
):
    parts = [encoded(format_, samples, subtype=subtype) for samples in (EXACT, EXACT[RATE:0:-1])]
    samples, warnings = read(b"".join(parts))
    assert not warnings
    for part in (read(part)[0] for part in parts):  # The encoder's padding may lie between.
        start = correlate(samples[:, 0], part[:, 0], "valid").argmax()
        assert snr(samples[start : start + len(part)], part) > 20
    assert len(samples) < 4.2 * RATE
    assert len(read(parts[0] + encoded(format_, EXACT[:, 0], subtype=subtype))[0]) >= 6 * RATE

    monkeypatch.setenv("PATH", "")
    monkeypatch.setitem(sys.modules, "imageio_ffmpeg", None)
    assert len(read(parts[0])[0]) == len(EXACT)
    with pytest.raises(InputError, match="needs ffmpeg"):
        read(b"".join(parts))


@pytest.mark.parametrize("search", [os.environ["PATH"], ""], ids=["installed", "extra"])
@pytest.mark.parametrize("second", [(EXACT[:, 0], RATE), (EXACT, RATE // 2)], ids=["mono", "rate"])
@pytest.mark.parametrize(
    ("format_", "subtype"), [("OGG", "VORBIS"), ("OGG", "OPUS"), ("MP3", None)]
)
def test_a_second_stream_of_another_kind_is_read_whole(
    format_, subtype, second, search, monkeypatch
):
    monkeypatch.setenv("PATH", search)
    other = encoded(format_, second[0], rate=second[1], subtype=subtype)
    samples, warnings = read(encoded(format_, EXACT, subtype=subtype) + other)
    assert 0 <= len(samples) / RATE - 3 - len(EXACT) / second[1] < 0.4
    assert samples[-RATE:].std() > 0.1 * EXACT.std()
    assert "damaged" not in warnings


@pytest.mark.parametrize("subtype", ["VORBIS", "OPUS"])
@pytest.mark.parametrize("cut", [0, 1])
def test_a_chained_ogg_warns_whichever_link_is_cut_short(subtype, cut):
    links = [encoded("OGG", EXACT, subtype=subtype)] * 2
    links[cut] = links[cut][: len(links[cut]) * 2 // 3]
    samples, warnings = read(b"".join(links))
    assert 3.9 * RATE < len(samples) < 6 * RATE  # The cut link gives its whole pages.
    assert "cut short" in warnings


def test_an_mp3_of_varying_bit_rate_without_its_length_is_whole():
    sound = np.concatenate([EXACT[:RATE], 1e-4 * EXACT])
    mp3 = encoded("MP3", sound, bitrate_mode="VARIABLE", compression_level=0)
    Path("bare.mp3").write_bytes(bare := mp3[mp3.index(mp3[:2], 100) :])
    assert soundfile.info("bare.mp3").frames < 0.9 * len(sound)
    samples, warnings = read(bare)
    assert len(sound) <= len(samples) < len(sound) + 3000
    assert not warnings


@pytest.mark.parametrize("format_", ["MP3", "OGG", "FLAC"])
def test_a_hole_in_the_middle_is_reported(format_):
    content = encoded(format_)
    middle = len(content) // 2
    assert "damaged" in read(content[:middle] + bytes(3000) + content[middle + 3000 :])[1]


def test_a_cut_mp3_behind_a_large_picture_gets_our_warning_and_no_other():
    Path("a.mp3").write_bytes(b"ID3\3\0\0\0\6\0\0" + bytes(6 << 14) + encoded("MP3"))
    os.truncate("a.mp3", os.path.getsize("a.mp3") - 4000)
    command = [*COMMAND, "separate", "a.mp3", "-o", "out", "-c", "fast"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    assert "cut short" in lines[0]
    assert all(line.startswith("cbss: ") for line in lines)
    assert sum("lossy" in line for line in lines) == 1


@pytest.mark.parametrize("format_", ["WAV", "W64", "CAF", "OGG", "MP3", "FLAC"])
def test_any_spoiled_bytes_give_samples_or_our_error(format_):
    rng, original = np.random.default_rng(0), encoded(format_, EXACT[:RATE])
    for _ in range(60):
        content = bytearray(original[: rng.integers(len(original) * 3)])
        for place in rng.integers(0, rng.choice([80, 5000]), 3):
            content[place : place + 1] = rng.bytes(1)
        Path("a").write_bytes(content)
        with suppress(InputError), open_audio([Path("a")]) as audio:
            assert all(len(block) == audio.channels for block in audio.blocks())


@needs_shared
@pytest.mark.parametrize(
    ("pattern", "seconds", "words"),
    [
        ("[tip]*.wav", 3, None),
        ("24*", 3, ""),
        ("piped.caf", 3, ""),
        ("two_in_one.*", 6, ""),
        ("vbr*", 3, ""),
        ("cut_short*", 2.1, "cut short"),
    ],
)
def test_files_as_real_programs_save_them(pattern, seconds, words):
    clean = soundfile.read(SHARED / "containers/clean.wav")[0]
    paths = [path for path in SHARED.glob(f"containers/{pattern}") if path.suffix != ".mkv"]
    assert paths
    for path in paths:
        samples, warnings = read(path.read_bytes())
        rate = 44100 if "vbr" in path.name else RATE
        assert len(samples) / rate == pytest.approx(seconds, abs=0.15 if "two" in pattern else 0.1)
        assert ("cut short" in warnings) == bool(words)
        assert words != "" or not warnings
        if path.suffix in (".wav", ".caf", ".w64"):
            np.testing.assert_allclose(samples, clean[: len(samples)], atol=1 / 32768)
