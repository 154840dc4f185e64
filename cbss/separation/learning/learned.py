"""A separator, and what learning it showed: the chain's fourth value."""

from dataclasses import dataclass
from typing import NamedTuple

from cbss.diarization.turns import Diarization
from cbss.recording.excerpts import Excerpts
from cbss.separation.learning.demixing import DemixingFit
from cbss.separation.separator import Separator
from cbss.settings.values import Settings


class Scene(NamedTuple):
    """From `start` on, the seating arrangement with this `number` holds. It counts from 1."""

    number: int
    start: float
    is_guess: bool = False  # Who is who.


@dataclass(frozen=True, eq=False)
class Learned:
    """The `separator` for a recording, and the `excerpts` at its rate that it is measured on."""

    separator: Separator
    excerpts: Excerpts
    fit: DemixingFit | None = None
    classes: tuple[int, ...] = ()  # If turns guide, the class that each diarized talker guides,
    turns: Diarization | None = None  # and the turns with one talker for each class.
    scenes: tuple[Scene, ...] = (Scene(1, 0.0),)
    is_doubtful: bool = False  # The count of a blind separation.
    settings: Settings | None = None  # A saved separator has none.
