"""Directions of plane waves, whose delays and levels are known."""

import numpy as np
import pytest

from cbss.diarization.direction import Direction
from cbss.diarization.parameters import LEVEL_CUE

BINS, POINTS = 150, 40


def heard(delays, levels=0.0, phase=0.0):
    turns = np.arange(BINS)[:, None] / BINS * delays
    cross = np.exp(1j * phase - 2j * np.pi * turns)
    cues = np.stack(np.broadcast_arrays(cross.real, cross.imag, LEVEL_CUE * levels), axis=-1)
    return Direction.of(POINTS * cues.reshape(BINS, -1), np.full(BINS, POINTS))


def on_a_ring(angle, radius):
    return heard(radius * np.cos(angle - np.arange(6) * np.pi / 3))


@pytest.mark.parametrize("phase", [0, np.pi], ids=["as it should be", "wired in reverse"])
def test_the_delays_and_the_levels_are_found(phase):
    found = heard(np.array([-20.3, 0.4, 7]), np.array([0.5, 0, -0.2]), phase)
    assert found.delays == pytest.approx([-20.3, 0.4, 7], abs=0.05)
    assert found.level_differences == pytest.approx([0.5, 0, -0.2], abs=1e-3)


@pytest.mark.parametrize("radius", [3, 30])
@pytest.mark.parametrize("angle", [0.2, 0.9])
def test_the_distance_follows_the_angle_at_any_size_of_array(radius, angle):
    distance = on_a_ring(1, radius).distance(on_a_ring(1 + angle, radius))
    assert 0.5 * angle < distance < angle


def test_coincident_microphones_tell_directions_by_level():
    left, right = (heard(np.zeros(1), balance) for balance in (0.3, -0.3))
    assert left.distance(right) == pytest.approx(0.6, abs=0.01)
