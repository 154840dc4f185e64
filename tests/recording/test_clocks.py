import tempfile
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.interpolate import CubicSpline
from scipy.signal import resample_poly

from cbss.recording.clocks.clock import compare
from cbss.recording.clocks.sketch import Sketch
from cbss.recording.stream import ArrayStream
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
    result = quick("--merge", "a.wav", "b.flac")
    quick(write("one.wav", MIX))
    apart, together = (gain(read_sources(out / name), TRUTH, MIX) for name in ("a", "one"))
    assert apart > together - 1
    assert "b.flac starts 1.500 s before a.wav and drifts by +60." in result.out
    assert "1.5 s of b.flac lie outside a.wav" in result.out
    assert read_log(out / "a")["sync"][0]["confidence"] > 0.5


def test_the_first_recorder_carries_on_where_the_other_was_not_running(quick, out):
    result = quick("--merge", write("a.wav", MIX[:, 0]), write("b.wav", recorded(late=3)))
    assert "microphone 2 was not recording from 0.0 to 3.0 s" in result.err
    assert "drops out" not in result.err
    np.testing.assert_allclose(read_sources(out / "a").sum(axis=1), MIX[:, 0], atol=0.02)


def test_files_that_share_no_sound_are_not_aligned_by_chance(quick, out):
    write("a.wav", MIX[: 6 * RATE, 0]), write("b.wav", talkers(seconds=6, seed=5)[0][:, 1])
    assert "b.wav shares no sound with a.wav" in quick("--merge", "a.wav", "b.wav").err
    assert not read_log(out / "a")["sync"][0]["applied"]
    quick("--merge", "--sync", "a.wav", "b.wav").refused("shares no sound")
    quick("--sync", "a.wav").refused("--merge", code=2)


def test_sync_writes_one_file_and_replaces_none(cli):
    write("a.wav", MIX[:, 0]), write("b.wav", recorded(-1, 50))
    assert cli("sync", "a.wav", "b.wav", "-o", "both.wav").code == 0
    both = soundfile.read("both.wav")[0]
    assert both.shape == MIX.shape
    lags = [
        np.correlate(both[n + 20 : n + RATE, 1], MIX[n : n + RATE + 20, 1]).argmax()
        for n in (RATE, 22 * RATE)
    ]
    assert lags[0] == lags[1]
    cli("sync", "a.wav", "b.wav", "-o", "both.wav").refused("exists")
    cli("sync", "a.wav", "b.wav", "-o", "a.wav", "--overwrite").refused("inputs", code=2)
    assert sorted(path.name for path in Path().iterdir()) == ["a.wav", "b.wav", "both.wav"]
