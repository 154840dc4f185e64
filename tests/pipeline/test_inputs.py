"""The recordings that people really have give the same quality, or a refusal that says why."""

import re
from functools import cache

import numpy as np
import pytest
from scipy.signal import butter, resample_poly, sosfilt

import cbss
from tests.support import RATE, gain, talkers

pytestmark = pytest.mark.slow

MIX, TRUTH = talkers(seconds=6)
LEFT = MIX[:, 0]
DITHER = np.random.default_rng(0).triangular(-1, 0, 1, len(LEFT)) / 32768


def score(samples, restore=lambda sources: sources, rate=RATE, **options):
    sources = cbss.separate(samples, rate, threads=1, **options).sources
    assert len(sources) == len(samples)
    return gain(restore(sources), TRUTH, MIX)


@cache
def baseline():
    return score(MIX)


@pytest.mark.parametrize("factor", [1e-3, 1e-9, 50.0, np.array([1, 0.1]), np.array([0.1, 1])])
def test_levels_do_not_matter(factor):
    assert score(MIX * factor) == pytest.approx(baseline(), abs=0.1)


@pytest.mark.parametrize("offset", [0.2, [0.05, -0.3], [0.001, -0.001]])
def test_a_dc_offset_costs_under_1_db(offset):
    assert score(MIX + np.array(offset)) > baseline() - 1


@pytest.mark.parametrize("offset", [0, 0.2])
@pytest.mark.parametrize("place", [0, len(MIX) // 2, len(MIX)])
def test_seconds_of_zeros_cost_under_1_db(place, offset):
    padded = np.insert(MIX + offset, [place] * 5 * RATE, 0, axis=0)
    gap = slice(place, place + 5 * RATE)
    sources = cbss.separate(padded, RATE, threads=1).sources
    assert not sources[gap].any()
    assert gain(np.delete(sources, gap, axis=0), TRUTH, MIX) > baseline() - 1


@pytest.mark.parametrize(("up", "down", "hiss"), [(3, 1, 0), (441, 160, 1e-5)])
def test_a_high_rate_with_nothing_above_8_khz_costs_under_1_db(up, down, hiss):
    sharp = ("kaiser", 8.0)
    high = resample_poly(MIX, up, down, window=sharp)
    high += np.random.default_rng(0).normal(0, hiss, high.shape)
    result = score(high, lambda y: resample_poly(y, down, up, window=sharp), RATE * up // down)
    assert result > baseline() - 1


def test_an_empty_band_costs_under_1_db():
    notch = butter(12, [2500, 5000], "bandstop", fs=RATE, output="sos")
    mixture, truth = sosfilt(notch, MIX, axis=0), sosfilt(notch, TRUTH, axis=0)
    assert gain(cbss.separate(mixture, RATE).sources, truth, mixture) > baseline() - 1


@pytest.mark.parametrize(
    "channels",
    [
        [LEFT],
        [0 * LEFT, 0 * LEFT],
        [0 * LEFT + 0.3, 0 * LEFT + 0.1],
        [LEFT, 0 * LEFT],
        [DITHER, LEFT],
        [LEFT, LEFT],
        [LEFT, 0.3 * LEFT],
        [LEFT, -LEFT],
        [LEFT, LEFT + DITHER],
        [LEFT / 30, LEFT / 30 + DITHER],
        [LEFT, LEFT, LEFT],
    ],
)
def test_one_microphone_in_disguise_is_refused(channels):
    with pytest.raises(cbss.InputError, match="two different microphones"):
        cbss.separate(np.transpose(channels), RATE)


@pytest.mark.parametrize(
    ("channels", "words"),
    [
        ([LEFT, 0 * LEFT, MIX[:, 1]], "channel 2 is dead"),
        ([DITHER, LEFT, MIX[:, 1]], "microphone 2 is the reference"),
        ([LEFT, MIX[:, 1], LEFT + DITHER], "channel 3 is a copy of channel 1"),
        ([LEFT, MIX[:, 1], LEFT - MIX[:, 1]], "channel 3 is a (blend|mix)"),
    ],
)
def test_a_useless_channel_is_dropped_with_a_warning(channels, words):
    result = cbss.separate(np.transpose(channels), RATE, threads=1)
    assert re.search(words, " ".join(result.warnings))
    assert gain(result.sources, TRUTH, MIX) == pytest.approx(baseline(), abs=0.1)


def test_close_microphones_are_not_taken_for_copies():
    close = np.stack([LEFT, LEFT + 0.01 * MIX[:, 1]], axis=1)
    assert score(close) > baseline() - 1


@pytest.mark.parametrize(
    ("samples", "rate", "options", "words"),
    [
        (MIX, RATE, {"sources": 3, "config": "auxiva"}, "too few for 3 sources.*leave out -c"),
        (MIX[:, [0, 1, 1]], RATE, {"sources": 3}, "only 2 usable"),
        (MIX, RATE, {"ref_mic": 3}, "no microphone 3"),
        (MIX[:800], RATE, {}, "too short"),
        (MIX, RATE, {"window": 65536}, "too short"),
        (MIX[:0], RATE, {}, "no samples"),
        (np.insert(MIX, RATE, np.nan, axis=0), RATE, {}, "NaN.* at 1.000 s"),
        (np.insert(MIX, 5, -np.inf, axis=0), RATE, {}, "infinite"),
        (MIX * 1e200, RATE, {}, "absurdly large"),
        (MIX.T, RATE, {}, "transpose"),
        (MIX + 0j, RATE, {}, "real numbers"),
        (np.ones((100, 65)), RATE, {}, "at most 64"),
        (talkers(2, 20)[0], RATE, {"config": "linear"}, "--sources"),
        (MIX, 10**6, {}, "resample"),
        (MIX, 0, {}, "resample"),
        (MIX, 16000.5, {}, "whole hertz"),
        (np.ones((99, 64)), RATE, {"sources": 2, "window": 2**18}, "GiB"),
    ],
)
def test_what_cannot_be_separated_is_refused(samples, rate, options, words):
    with pytest.raises(cbss.InputError, match=words):
        cbss.separate(samples, rate, **options)
