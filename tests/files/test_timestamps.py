import numpy as np
import pytest

from cbss.files.timestamps import Timing, holes_in


def timing(*steps):
    """Return 10 s of frames, whose stamps step by so many seconds from some frame on."""
    stamps = np.arange(500) * 0.02
    for frame, seconds in steps:
        stamps[frame:] += seconds
    return Timing(stamps, np.full(500, 0.02))


@pytest.mark.parametrize("seconds", [0.003, 0.06, 4])
def test_a_hole_of_any_length_is_filled_and_told(seconds):
    holes, warnings, _ = holes_in([timing(), timing((100, seconds))])
    assert holes == [[], [pytest.approx((2, seconds))]]
    assert "track 2 has a hole at 2.0 s" in warnings[0]


@pytest.mark.parametrize(
    ("steps", "words"),
    [([(100, 1800)], "jump ahead"), ([(250, -5)], "longer than"), ([(9, 1800), (10, -1800)], "")],
)
def test_wild_timestamps_neither_add_nor_trim_sound(steps, words):
    holes, warnings, _ = holes_in([timing(*steps)])
    assert holes == [[]]
    assert [words in warning for warning in warnings] == [True] * bool(words)
