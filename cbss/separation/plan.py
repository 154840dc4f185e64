"""What is to be done with a recording, and why: the chain's third value. It is plain data."""

from dataclasses import dataclass
from enum import Enum, StrEnum, auto

from cbss.diarization.turns import Talker
from cbss.signal.spans import Spans


class TurnUse(StrEnum):
    """What the turns of the diarization are used for."""

    GUIDE = "guide"  # They tell the separation when each talker is silent, and label the tracks.
    LABEL = "label"  # They only label the tracks of a blind separation.
    IGNORE = "ignore"


class SpatialFilter(Enum):
    """The time-varying filter that follows the demixing, or stands in its place."""

    NONE = auto()
    WIENER = auto()  # A multichannel Wiener filter, with variances from a cACGMM.
    WIENER_IN_NOISE = auto()  # The same, unless the demixed sources are clean.
    BLEED = auto()


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """The stages to learn, and those to add around them. A saved separator needs only the last."""

    reasons: tuple[str, ...]
    turns: TurnUse
    sources: int | None = 0  # That are separated. With None, the demixed rows are counted.
    is_several: bool = False  # Two or more were heard at once.
    tracks: int = 0  # If turns guide. The last sources get none, or the last tracks are silent.
    rows: int = 0  # Of the linear demixing. With none there is no such stage.
    spatial_filter: SpatialFilter = SpatialFilter.NONE
    downsampling: int = 1  # The stages are learned at the recording's rate divided by this.
    seatings: tuple[Spans, ...] = ()  # Each seating arrangement that gets stages of its own.
    follows: bool = False  # Where a demixing cannot keep up with the talkers, the model adapts.
    passed: tuple[int, ...] = ()  # Channels that get a track, but are not separated.
    cancelled: tuple[Talker, ...] = ()  # The stray sounds that get no track.
    has_residual: bool = False
