"""Recorders that pause, stop and start again, or meet only through a call."""

import tempfile
from contextlib import ExitStack
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from scipy.signal import resample_poly

from cbss.recording.stream import ArrayStream
from cbss.recording.synced import Synced
from tests.support import RATE, noise, snr, talkers

A, B = talkers(seconds=40)[0].T


def without(sound, start, stop):
    return np.delete(sound, slice(int(start * RATE), int(stop * RATE)))


def synced(*sounds):
    with ExitStack() as files:
        result = Synced(
            [s if isinstance(s, ArrayStream) else ArrayStream(s, RATE) for s in sounds],
            "abcd"[: len(sounds)],
            lambda: files.enter_context(tempfile.TemporaryFile()),
        )
        return result, np.concatenate(list(result.merged.blocks()), axis=1)


def assert_in_step(channel, truth, start, stop):
    """The offset may be some milliseconds off, but it is the same on both sides of a hole."""
    kept = np.abs(np.arange(len(truth)) / RATE - (start + stop) / 2) > (stop - start) / 2 + 0.4
    made, wanted = (np.fft.rfft(np.resize(s, len(truth)) * kept) for s in (channel, truth))
    fine = np.fft.irfft(made * wanted.conj(), 8 * len(truth))
    turn = np.exp(2j * np.pi * np.arange(len(made)) * fine.argmax() / len(fine))
    assert snr(np.fft.irfft(made * turn), np.fft.irfft(wanted)) > 15


@pytest.mark.parametrize("paused", [0, 1])
@pytest.mark.parametrize(("start", "stop"), [(14, 15), (12, 28)])
def test_a_paused_recorder_is_found_again(paused, start, stop):
    sounds = [A, B]
    sounds[paused] = without(sounds[paused], start, stop)
    result, channels = synced(*sounds)
    assert channels.shape[1] == pytest.approx(len(A), abs=20)
    assert_in_step(channels[paused], (A, B)[paused], start, stop)
    assert_in_step(channels[1 - paused], (A, B)[1 - paused], start, start)
    absence = max(result.absences, key=lambda found: found.stop - found.start)
    assert (absence.channel, absence.start, absence.stop) == pytest.approx(
        (paused, start, stop), abs=0.4
    )
    assert replace(absence, kind="stopped").plain() == absence.plain()  # As close tracks have it.
    assert f"{'ab'[paused]} was paused for {stop - start}.0 s" in " ".join(result.notes)


@pytest.mark.parametrize("order", [(0, 1, 2), (0, 2, 1), (1, 2, 0), (1, 0, 2)])
def test_files_that_follow_one_another_are_one_microphone(order):
    sounds = [A, B[: 19 * RATE], B[22 * RATE :]]
    result, channels = synced(*(sounds[n] for n in order))
    assert len(channels) == 2
    assert_in_step(channels[int(order[0] == 0)], B, 19, 22)
    assert "follow one another" in " ".join(result.notes)


@pytest.mark.parametrize("place", [0, 2])
def test_a_calls_own_recording_serves_only_for_sync(place):
    host, guest = talkers(seconds=40)[1].T
    sounds = [host, guest[3 * RATE :]]
    sounds.insert(place, host + guest)
    result, channels = synced(*sounds)
    assert len(channels) == 2
    assert_in_step(channels[1], guest, 0, 3)
    assert np.abs(channels[1, : 2 * RATE]).max() < 1e-3
    assert "only used for sync" in " ".join(result.notes)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_the_files_changes_only_the_order_of_the_channels(seed):
    rng, room = np.random.default_rng(seed), talkers(3, seconds=24)[0].T
    spans = rng.permutation([(0, 15), (2, 22), (9, 24)]) * RATE
    files = [
        ArrayStream(resample_poly(row[a:b], rate + rng.integers(-1, 2), RATE), rate)
        for row, (a, b), rate in zip(room, spans, rng.permutation([16, 16, 24]) * 1000, strict=True)
    ]
    files.append(ArrayStream(talkers(seconds=13, rate=8000, seed=7)[1][:, 0], 8000))  # A guest.
    result, usual = synced(*files)
    assert (result.merged.rate, result.lone) == (24000, ["d"])
    assert usual.shape[1] == pytest.approx(24 * 24000, abs=200)
    starts = [result.time_of(n, 0) for n in range(3)]
    np.testing.assert_allclose(starts, spans[:, 0] / RATE, atol=5e-3)
    for order in rng.permutation(list(permutations(range(4))))[:4]:
        np.testing.assert_array_equal(synced(*(files[n] for n in order))[1], usual[order])


def test_a_guest_starts_with_the_file_of_like_length_and_the_hosts_are_in_step():
    guest, early = talkers(seconds=40, seed=7)[1][:, 0], 1e-4 * noise(2 * RATE).real
    result, channels = synced(guest, A, np.append(early, B))
    assert result.time_of(0, 0) == result.time_of(1, 0) == pytest.approx(2, abs=2e-3)
    assert_in_step(channels[2, round(result.time_of(1, 0) * RATE) :], B, 0, 0)
    assert {absence.channel for absence in result.absences} == {1}


def test_a_corrupt_sample_is_mended_before_its_file_is_resampled():
    spoiled = B[RATE:].copy()
    spoiled[RATE] = 1e4
    result, channels = synced(A, spoiled)
    assert np.abs(channels).max() < 1.1 * np.abs([A, B]).max()
    assert "b: microphone 1 has a corrupt sample at 1.0 s" in result.warnings[0]
