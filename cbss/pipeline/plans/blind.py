"""Plan a separation without turns. A trial demixing counts the sources, and is then reused."""

from dataclasses import replace
from functools import cache, partial

from cbss.diarization.turns import Diarization
from cbss.methods.contrast import contrast
from cbss.pipeline.comparison import tracks_of, with_separator
from cbss.pipeline.training_sets import for_each_scene
from cbss.separation.learning.demixing import BlindTrial, try_blindly
from cbss.separation.learning.training import TrainingSet
from cbss.separation.plan import Explain, Plan, ScenePlan, SpatialFilter, TurnUse
from cbss.settings.values import DETECT


def blind_plan(
    training: TrainingSet, diarization: Diarization, count: int | None, explain: Explain
) -> Plan:
    """Return the plan for one scene, or with `follow` for each one."""
    movement, follows = diarization.movement, training.settings.follow
    if not (follows and movement.changes):
        scene = _blind_scene(training, count, explain, may_move=follows)
        return Plan.of([scene], TurnUse.IGNORE)
    explain(f"Each of {len(movement.scenes)} seating arrangements gets its own separator.")
    scenes = [_blind_scene(own, count, explain) for own in for_each_scene(training, movement)]
    timeline = sorted((start, n) for n, spans in enumerate(movement.scenes) for start, _ in spans)
    return replace(Plan.of(scenes, TurnUse.IGNORE), timeline=tuple(timeline))


def _blind_scene(
    training: TrainingSet, count: int | None, explain: Explain, *, may_move: bool = False
) -> ScenePlan:
    settings, is_close = training.settings, training.recording.is_close
    if count and count > len(training.microphones):
        explain("There is no demixing, because there are more sources than microphones.")
        return ScenePlan(training=training, talkers=count, spatial_filter=SpatialFilter.WIENER)

    rows, trial = settings.rows(len(training.microphones)), cache(partial(try_blindly, training))
    if may_move and settings.refine is not False and not is_close and trial(rows).drifts:
        explain("There is no demixing, because a trial showed that somebody keeps moving.")
        return _moving_scene(training, trial(rows), count, explain)
    if not count and settings.sources == DETECT:
        count = max(trial(rows).counted.count, 1)
        explain(f"Of the {rows} outputs of a trial demixing, {count} held a source.")
    # With no noise to cancel, spare rows follow chance and split a talker. Their outputs then
    # look noisy too, so it takes the demixing without them to tell whether there is noise.
    if count and 1 < count < rows and not trial(count).counted.needs_spare_rows:
        explain("The demixing has no spare rows, because a trial showed no noise to cancel.")
        rows = count

    talkers, is_filtered = count or rows, settings.refine
    if is_filtered is None:
        is_filtered = talkers < rows or settings.sources == DETECT or is_close
    return ScenePlan(
        training=training,
        talkers=talkers,
        rows=rows,
        spatial_filter=SpatialFilter.WIENER if is_filtered else SpatialFilter.NONE,
        trial=trial(rows),
    )


def _moving_scene(
    training: TrainingSet, trial: BlindTrial, count: int | None, explain: Explain
) -> ScenePlan:
    """Plan a filter that follows the talkers.

    Somebody who moves may fill several of the trial's outputs, so its count is only an upper
    limit. Each count up to it is tried, and the one whose tracks differ most is kept.
    """
    kind = SpatialFilter.MOVING_WIENER
    scene = ScenePlan(training=training, talkers=count or 2, spatial_filter=kind, trial=trial)
    if count or (most := trial.counted.count) <= 2:
        return scene

    def contrast_of(candidate: ScenePlan) -> float:
        return contrast(tracks_of(candidate, training), training.rate)

    candidates = (with_separator(replace(scene, talkers=n)) for n in range(2, most + 1))
    best = max(candidates, key=contrast_of)
    explain(f"Of the counts from 2 to {most}, {best.talkers} gave the highest contrast.")
    return best


def plan_without_talkers(training: TrainingSet, explain: Explain) -> Plan:
    """Plan for instruments, and for channels that all pass through."""
    talkers = len(training.microphones)
    if talkers:
        explain("Bleed is reduced by powers alone, because instruments are no point sources.")
    else:
        explain("Every channel passes through, because no two of them share a sound.")
    kind = SpatialFilter.BLEED if talkers else SpatialFilter.NONE
    scene = ScenePlan(training=training, talkers=talkers, spatial_filter=kind)
    return Plan.of([scene], TurnUse.IGNORE)
