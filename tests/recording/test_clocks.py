import tempfile
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.interpolate import CubicSpline
from scipy.signal import fftconvolve, resample_poly

from cbss.files.broadcast import Slate, add_slate
from cbss.files.inputs import open_audio
from cbss.files.markers import Marker
from cbss.recording.clocks.clock import compare
from cbss.recording.clocks.sketch import Sketch
from cbss.recording.stream import ArrayStream
from cbss.synthesis import talker
from scripts.simulators.conversations import Plan
from tests.support import RATE, alive, gain, read_log, read_sources, talkers, write

MIX, TRUTH = talkers(seconds=24)


def recorded(late=0.0, ppm=0.0, rate=RATE):
    """Return microphone 2 as another recorder takes it, by SciPy's interpolation."""
    fine = resample_poly(MIX[:, 1], 4, 1)
    times = np.arange(late, len(MIX) / RATE, 1 / (rate * (1 + ppm * 1e-6)))
    return np.nan_to_num(
        CubicSpline(np.arange(len(fine)) / (4 * RATE), fine, extrapolate=False)(times)
    )


def clock_of(other, rate=RATE):
    with tempfile.TemporaryFile() as one, tempfile.TemporaryFile() as two:
        first = Sketch(ArrayStream(MIX[:, :1], RATE), one)
        return compare(first, Sketch(ArrayStream(other[:, None], rate), two))


@pytest.mark.parametrize(
    ("late", "ppm", "rate"), [(2.5, 80, RATE), (-70, -33, 22050), (0, 4, RATE)]
)
def test_offset_and_drift_are_found(late, ppm, rate):
    clock = clock_of(recorded(late, ppm, rate), rate)
    assert clock.offset == pytest.approx(late, abs=2e-3)
    assert 1e6 * clock.drift == pytest.approx(ppm, abs=0.3)
    assert clock.jumps == ()


@pytest.mark.parametrize(("at", "lost"), [(4.0, 0.01), (12.1, 0.04), (18.9, 0.4)])
def test_a_lost_buffer_is_found_in_time_and_size(at, lost):
    clock = clock_of(np.delete(recorded(ppm=20), slice(int(at * RATE), int((at + lost) * RATE))))
    ((time, size),) = clock.jumps
    assert time == pytest.approx(at, abs=0.3)
    assert size == pytest.approx(-lost, abs=0.2 / RATE + 1 / RATE)
    assert 1e6 * clock.drift == pytest.approx(20, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_heads_that_move_do_not_pass_for_drift(seed):
    with tempfile.TemporaryFile() as one, tempfile.TemporaryFile() as two:
        rows = zip(alive(Plan(2, seconds=24), seed).mixture, (one, two), strict=True)
        clock = compare(*(Sketch(ArrayStream(row[:, None], RATE), file) for row, file in rows))
    assert (abs(clock.drift) < 1e-6, clock.jumps) == (True, ())


def test_merged_recorders_separate_like_one_and_say_what_they_did(quick, out):
    write("a.wav", MIX[:, 0]), write("b.flac", recorded(-1.5, 60, 22050), 22050)
    result = quick("--merge", "a.wav", "b.flac", "--timeline", "first")
    quick(write("one.wav", MIX))
    apart, together = (gain(read_sources(out / name), TRUTH, MIX) for name in ("a", "one"))
    assert apart > together - 1
    assert "b.flac starts 1.500 s before a.wav, and its clock runs 60." in result.out
    assert "1.5 s of b.flac lie outside a.wav" in result.out
    assert read_log(out / "a")["sync"][0]["confidence"] > 0.5


def test_a_file_that_ends_a_codec_frame_sooner_is_no_fault(quick):
    result = quick("--merge", write("a.wav", MIX[:, 0]), write("b.wav", MIX[:-512, 1]))
    assert (result.code, "not recording" in result.err) == (0, False)


def test_the_first_recorder_carries_on_where_the_other_was_not_running(quick, out):
    result = quick("--merge", write("a.wav", MIX[:, 0]), write("b.wav", recorded(late=3)))
    assert "microphone 2 was not recording from 0.0 to 3.0 s" in result.err
    assert "drops out" not in result.err
    np.testing.assert_allclose(
        read_sources(out / "a").sum(axis=1)[: len(MIX)], MIX[:, 0], atol=0.02
    )


def test_what_only_a_later_file_recorded_is_in_the_tracks(quick, out):
    quick("--merge", write("a.wav", MIX[8 * RATE :, 0]), write("b.wav", MIX[:, 1]))
    assert read_log(out / "a")["input"]["first_starts_at"] == pytest.approx(8, abs=2e-3)
    heard = read_sources(out / "a").sum(axis=1)[: 7 * RATE]
    assert np.corrcoef(heard, MIX[: 7 * RATE, 1])[0, 1] > 0.999
    assert heard.std() == pytest.approx(MIX[: 7 * RATE, 0].std(), rel=0.4)


def test_timecode_and_markers_move_with_the_first_file(cli):
    region = Marker(RATE, ((b"ltxt", (RATE // 2).to_bytes(4, "little") + b"rgn "),))
    stamp = bytes(18) + (3600 * RATE).to_bytes(8, "little")
    add_slate(write("a.wav", MIX[3 * RATE :, 0]), Slate(stamp=stamp, markers=(region,)))
    write("b.wav", recorded(0, 20, 48000), 48000)
    assert cli("sync", "a.wav", "b.wav", "-o", "both.wav").code == 0
    with open_audio([Path("both.wav")]) as both:
        (marker,) = both.slate.markers
        assert (both.rate, both.slate.start) == (48000, pytest.approx(3597, abs=2e-3))
    assert marker.sample / 48000 == pytest.approx(4, abs=2e-3)
    assert int.from_bytes(marker.notes[0][1][:4], "little") == 24000


@pytest.mark.slow
def test_phones_far_from_three_who_talk_at_once_are_put_in_step():
    rng, time = np.random.default_rng(0), np.arange(RATE // 2) / RATE
    voices = np.array([talker(20 * RATE, RATE, pitch, rng) for pitch in (110, 160, 220)])
    echoes = rng.normal(size=(3, 2, len(time))) * 10 ** (-3 * time / 0.9)  # With no direct path.
    one, two = fftconvolve(voices[:, None], echoes, axes=2).sum(axis=0)
    later = resample_poly(two[2 * RATE :], 20001, 20000)
    with tempfile.TemporaryFile() as a, tempfile.TemporaryFile() as b:
        streams = (ArrayStream(np.c_[row, row], RATE) for row in (one, later))
        clock = compare(*map(Sketch, streams, (a, b)))
    assert clock.offset == pytest.approx(2, abs=0.03)
    assert 1e6 * clock.drift == pytest.approx(50, abs=1)


def test_files_that_share_no_sound_are_not_aligned_by_chance(quick, out):
    write("a.wav", MIX[: 6 * RATE, 0]), write("b.wav", talkers(seconds=6, seed=5)[0][:, 1])
    ran = quick("--merge", "a.wav", "b.wav")
    assert ("b.wav shares no sound" in ran.out, "no sound" in ran.err) == (True, False)
    assert not read_log(out / "a")["sync"][0]["applied"]
    quick("--merge", "--sync", "a.wav", "b.wav").refused("shares no sound")
    quick("--sync", "a.wav").refused("--merge", code=2)


def test_sync_writes_one_file_and_replaces_none(cli):
    write("a.wav", MIX[:, 0]), write("b.wav", recorded(-1, 50))
    assert cli("sync", "a.wav", "b.wav", "-o", "both.wav", "--timeline", "first").code == 0
    both = soundfile.read("both.wav")[0]
    assert both.shape == MIX.shape
    lags = [
        np.correlate(both[n + 20 : n + RATE, 1], MIX[n : n + RATE + 20, 1]).argmax()
        for n in (RATE, 22 * RATE)
    ]
    assert lags[0] == lags[1]
    cli("sync", "a.wav", "b.wav", "-o", "both.wav").refused("exists")
    cli("sync", "a.wav", "b.wav", "-o", "a.wav", "--overwrite").refused("inputs")
    assert sorted(path.name for path in Path().iterdir()) == ["a.wav", "b.wav", "both.wav"]
