import os
import struct
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.io.wavfile
import soundfile

from cbss import InputError
from cbss.files.inputs import open_audio, read_whole
from tests.support import RATE, SHARED, needs_shared, read_log, read_sources, talkers, write

EXACT = np.round(talkers()[0] * 128) / 128  # Every lossless format holds these.
COUNTS = (EXACT * 32768).astype(np.int16)


@pytest.mark.parametrize(
    "options",
    [
        *({"subtype": subtype} for subtype in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32")),
        *({"format": format_} for format_ in ("WAVEX", "RF64", "FLAC", "AIFF", "W64", "CAF")),
        {"subtype": "FLOAT"},
        {"subtype": "DOUBLE"},
        {"endian": "BIG"},
    ],
)
def test_every_lossless_format_gives_the_same_samples(tmp_path, options):
    samples = EXACT if options.get("subtype") in ("FLOAT", "DOUBLE") else COUNTS
    path = write(tmp_path / "a.WAV", samples, **options)
    with open_audio([path]) as audio:
        np.testing.assert_array_equal(np.concatenate(list(audio.blocks()), axis=1).T, EXACT)
        assert not audio.warnings


@pytest.mark.parametrize("name", ["a.ogg", "a.mp3"])
def test_lossy_formats_are_read_whole_and_separated(quick, out, name):
    expected = soundfile.read(write(name))[0]
    np.testing.assert_allclose(read_whole(Path(name))[0].T, expected, atol=1e-6)
    result = quick(name)
    assert result.code == 0
    assert "cut short" not in result.err
    assert len(read_sources(out / "a")) == len(expected)


def test_extra_chunks_change_no_byte_of_the_sources(quick, out):
    plain = write("plain.wav").read_bytes()
    odd, tail = b"bext" + struct.pack("<I", 3) + b"abc\0", b"iXML" + struct.pack("<I", 9000)
    body = plain[8:36] + odd + plain[36:] + tail + bytes(9000)
    Path("extra.wav").write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    assert (quick("plain.wav").code, quick("extra.wav").err) == (0, "")
    assert (out / "plain/source_1.wav").read_bytes() == (out / "extra/source_1.wav").read_bytes()


@pytest.mark.parametrize("format_", ["WAV", "RF64", "AIFF", "AU", "FLAC", "OGG", "MP3"])
def test_a_file_cut_short_is_separated_with_a_warning(quick, out, format_):
    path = write("a.wav", talkers(seconds=3)[0], format=format_)
    os.truncate(path, path.stat().st_size * 2 // 3 + 1)
    result = quick(path)
    assert result.code == 0
    assert "cut short" in result.err
    assert "cut short" in read_log(out / "a")["warnings"][0]
    assert 0.5 * RATE < len(read_sources(out / "a")) < 2.2 * RATE


@pytest.mark.parametrize("size", [0, 0xFFFFFFFF, 600])
@pytest.mark.parametrize(
    "options", [{}, {"subtype": "PCM_24"}, {"subtype": "FLOAT"}, {"endian": "BIG"}]
)
def test_a_header_that_was_never_finished_loses_no_sample(tmp_path, size, options):
    path = write(tmp_path / "a.wav", **options)
    expected, data = read_whole(path)[0], bytearray(path.read_bytes())
    start = data.index(b"data")
    field = size.to_bytes(4, "big" if "endian" in options else "little")
    data[4:8] = data[start + 4 : start + 8] = field
    path.write_bytes(data)
    with open_audio([path]) as audio:
        np.testing.assert_array_equal(np.concatenate(list(audio.blocks()), axis=1), expected)
        assert "no true length" in audio.warnings[0]


def test_24_bits_padded_to_four_bytes_are_read(tmp_path):
    path = write(tmp_path / "a.wav", COUNTS.astype(np.int32) << 8, subtype="PCM_32")
    data = bytearray(path.read_bytes())
    data[34] = 24  # The bits per sample.
    path.write_bytes(data)
    np.testing.assert_array_equal(read_whole(path)[0].T, EXACT)


def test_a_flac_of_unknown_length_is_read_whole(tmp_path):
    path = write(tmp_path / "a.flac", COUNTS)
    data = bytearray(path.read_bytes())
    data[22:26] = bytes(4)  # The sample count, which an encoder on a pipe cannot fill in.
    path.write_bytes(data)
    np.testing.assert_array_equal(read_whole(path)[0].T, EXACT)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "does not exist"),
        (b"", "is empty"),
        (b"just some words, " * 9, "is not audio"),
        (b"RIFF\x10\0\0\0WAVEfmt ", "damaged header"),
    ],
)
def test_a_file_that_is_no_audio_is_refused_with_the_real_cause(quick, out, content, words):
    if content is not None:
        Path("a.wav").write_bytes(content)
    quick("a.wav").refused("a.wav", words)
    assert not list(out.iterdir())


def test_an_inputs_own_fault_is_named_before_a_clash_of_results(quick):
    quick(write("a.wav"))
    Path("a.flac").touch()
    quick("a.flac").refused("is empty")


def test_an_unreadable_file_is_refused(quick, monkeypatch):
    def open_(path, *arguments, **options):  # Rights do not stop root, so stand in for them.
        if path.name == "a.wav":
            raise PermissionError(13, "Permission denied")
        return real(path, *arguments, **options)

    write("a.wav")
    real = Path.open
    monkeypatch.setattr(Path, "open", open_)
    quick("a.wav").refused("a.wav", "cannot be read", "Permission denied")


def test_merged_files_give_the_result_of_one_file(quick, out):
    for name, samples in (("both", COUNTS), ("left", COUNTS[:, 0]), ("right", COUNTS[:, 1])):
        write(f"{name}.wav", samples)
    assert quick("both.wav").code == quick("--merge", "left.wav", "right.wav").code == 0
    np.testing.assert_array_equal(read_sources(out / "left"), read_sources(out / "both"))


def test_merging_pads_a_shorter_file_and_without_sync_refuses_another_rate(quick, out):
    write("left.wav", COUNTS[:-9000, 0])
    write("right.wav", COUNTS[:, 1])
    assert "padded" in quick("--merge", "--no-sync", "left.wav", "right.wav").err
    assert (
        "microphone 1 was not recording from 0.9" in quick("--merge", "left.wav", "right.wav").err
    )
    assert len(read_sources(out / "left")) == len(COUNTS)
    write("slow.wav", COUNTS[:, 1], 8000)
    quick("--merge", "--no-sync", "right.wav", "slow.wav").refused("different rates", "16000, 8000")
    quick("--merge", "right.wav", "gone.wav").refused("gone.wav does not exist")


@needs_shared
@pytest.mark.parametrize("path", sorted(SHARED.glob("wav-samples/*/*.wav")), ids=lambda p: p.name)
def test_public_header_variants_are_read_as_scipy_reads_them_or_refused(quick, path):
    quick(path).refused(path.name)  # All are too short to separate.
    try:
        with warnings.catch_warnings(action="ignore"):
            rate, expected = scipy.io.wavfile.read(path)
        samples, our_rate = read_whole(path)
    except (InputError, ValueError, UnboundLocalError):
        return
    if path.name.startswith("pcmwaveformat-24bit-4byte"):  # SciPy takes the padding for signal.
        expected = expected << 8
    if expected.dtype.kind != "f":
        half = 2.0 ** (8 * expected.itemsize - 1)
        expected = expected / half - (expected.dtype.kind == "u")
    assert our_rate == rate
    np.testing.assert_allclose(samples.T, expected.reshape(len(expected), -1), atol=1e-6)
