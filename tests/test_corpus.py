"""Claims about real rooms. The full figures are scripts/benchmarks/bench_quality.py's job."""

import numpy as np
import pytest
import soundfile
from scipy.signal import butter, sosfilt

import cbss
from cbss.signal.levels import frame_power
from scripts.scoring.corpus import corpus_cases
from tests.support import SHARED, gain, needs_shared, read_sources

pytestmark = [needs_shared, pytest.mark.slow]


def gains(group, **options):
    cases = corpus_cases(SHARED / "corpus", (group,))[:4]
    results = (
        cbss.separate(c.mixture, c.rate, sources=c.sources, threads=1, **options) for c in cases
    )
    return np.array(
        [gain(r.sources, c.references, c.mixture) for r, c in zip(results, cases, strict=True)]
    )


def test_the_projection_raises_icas_mean_sdr_on_three_talkers():
    """On two it is worth so little that a short run cannot tell: see docs/paper.md."""
    group = "speech3"
    on, off = (
        gains(group, config="paper-ica", iterations=100, consistent=c) for c in (True, False)
    )
    assert on.mean() > off.mean()


@pytest.mark.parametrize(
    ("group", "target"), [("speech2", 19.0), ("extra_mics", 19.0), ("short", 12.5)]
)
def test_the_default_keeps_its_quality(group, target):
    scores = gains(group)
    assert scores.mean() > target
    assert scores.min() > 8


@pytest.mark.parametrize("name", ["rss", "rsm2"])
def test_real_recordings_separate_without_a_warning(cli, out, name):
    paths = sorted(SHARED.glob(f"recordings/{name}_m?.wav"))
    result = cli("separate", "--merge", *paths, "-o", out)
    assert (result.code, result.err) == (0, "")
    total = read_sources(out / paths[0].stem).sum(axis=1)
    assert np.corrcoef(total, soundfile.read(paths[0])[0])[0, 1] > 0.999


@pytest.mark.parametrize(
    ("case", "preset", "count"),
    [
        pytest.param("field/moving/walk_4_mics", "auto", 2, id="one walks"),
        pytest.param("live/real/respeaker", "auto", 3, id="three sway"),
    ],
)
def test_people_who_move_and_talk_at_once_are_counted(case, preset, count):
    samples, rate = soundfile.read(SHARED / case / "mix.flac")
    assert cbss.separate(samples, rate, config=preset).sources.shape[1] == count


def test_a_talker_whose_place_is_like_another_is_not_taken_for_an_overlap():
    case = SHARED / "field/crowded/4_at_2_turns"
    (samples, rate), (truth, _) = (soundfile.read(case / name) for name in ("mix.flac", "ref.flac"))
    result = cbss.separate(samples, rate, config="meeting", sources=4)
    assert gain(result.sources, truth, samples) > 20


def test_no_speech_of_a_real_walker_is_lost():
    """The room's rumble is no speech, though it is as loud."""
    samples, rate = soundfile.read(SHARED / "live/real/walker/mix.flac")
    sound = np.array([samples[:, 0], cbss.separate(samples, rate).sources[:, 0]])
    raw, kept = frame_power(sosfilt(butter(4, 80, "high", fs=rate, output="sos"), sound), rate / 10)
    assert np.all((kept > raw / 10)[raw > 0.03 * np.quantile(raw, 0.95)])


def test_a_real_walker_keeps_all_of_their_words():
    samples, rate = soundfile.read(SHARED / "live/real/walker/mix.flac")
    result = cbss.separate(samples, rate, config="meeting")
    assert result.sources.shape[1] == 1
    assert not any("not like speech" in line for line in (*result.warnings, *result.notes))
