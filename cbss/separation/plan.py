"""What is to be done with a recording, and why: the pipeline's third value."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Self

from cbss.diarization.turns import Diarization, Talker
from cbss.recording.excerpts import Excerpts
from cbss.separation.learning.demixing import BlindTrial
from cbss.separation.learning.training import TrainingSet
from cbss.separation.separator import Separator
from cbss.signal import Array

Explain = Callable[[str], None]  # Records the reason for a decision.


class TurnUse(StrEnum):
    """What the turns of the diarization are used for."""

    GUIDE = "guide"  # They tell the separation when each talker is silent, and label the tracks.
    LABEL = "label"  # They only label the tracks of a blind separation.
    IGNORE = "ignore"


class SpatialFilter(StrEnum):
    """The time-varying filter that follows the demixing, or stands in its place."""

    NONE = "none"
    WIENER = "wiener"  # A multichannel Wiener filter, with variances from a cACGMM.
    MOVING_WIENER = "moving wiener"  # The same, with classes that follow talkers who walk.
    BLEED = "bleed reduction"


@dataclass(frozen=True, eq=False, kw_only=True)
class ScenePlan:
    """What to learn for one seating arrangement, and from which excerpts."""

    training: TrainingSet
    talkers: int  # The sources that are separated.
    rows: int = 0  # Of the linear demixing. With none there is no such stage.
    spatial_filter: SpatialFilter = SpatialFilter.NONE
    microphones: tuple[int, ...] = ()  # Where each talker, then each stray sound, is heard.
    tracks: int | None = None  # If not one for each talker: the last are dropped, or silent.
    trial: BlindTrial | None = None  # The blind demixing that the counts above were measured on.
    learned: Separator | None = None  # If it was learned already, to be compared with another.


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """Either `scenes` to learn, or a `saved` separator, and the stages to add around them."""

    reasons: tuple[str, ...] = ()
    turns: TurnUse
    excerpts: Excerpts  # What the result is measured on, at the rate of the separation.
    scenes: tuple[ScenePlan, ...] = ()
    saved: Separator | None = None
    timeline: tuple[tuple[float, int], ...] = ((0.0, 0),)  # From which time on each scene holds.
    classes: tuple[int, ...] = ()  # If turns guide, the class that each diarized talker guides.
    stray_sounds: tuple[Talker, ...] = ()  # They have the last classes, after the talkers.
    downsampling: int = 1  # The scenes are learned at the recording's rate divided by this.
    passed: tuple[int, ...] = ()  # Channels that get a track, but are not separated.
    dereverberates: bool = False
    beamforms: bool = False
    guards_speech: bool = False
    has_residual: bool = False
    has_sound: bool = True  # A saved separator is also applied to what is too short to measure.

    @classmethod
    def of(cls, scenes: Sequence[ScenePlan], turns: TurnUse) -> Self:
        """Return the plan to learn some scenes. It is measured on the first one's excerpts."""
        return cls(turns=turns, excerpts=scenes[0].training.excerpts, scenes=tuple(scenes))

    def turns_by_class(self, diarization: Diarization, classes: int) -> Diarization:
        """Return the turns that guide each of a spatial model's `classes`, apart from the noise."""
        talkers = diarization.grouped(self.classes, classes - len(self.stray_sounds))
        return replace(talkers, stray_sounds=self.stray_sounds)

    @property
    def cancelled(self) -> tuple[Talker, ...]:
        """The stray sounds with no track. A sound gets one only if the talkers leave one over."""
        spare = sum((scene.tracks or 0) - scene.talkers for scene in self.scenes)
        return tuple(dict.fromkeys(self.stray_sounds[max(spare, 0) :]))

    @property
    def stray_spans(self) -> Array:
        """The spans in which any `cancelled` sound is heard."""
        return Talker.of_all(self.cancelled).speaks
