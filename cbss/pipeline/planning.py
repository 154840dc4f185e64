"""The chain's third step: make every decision about how a recording is separated.

Most decisions follow from the settings and the diarization. Without turns, only a trial demixing
of the excerpts can tell how many sources there are, and the separator then reuses that trial.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from cbss.diarization.turns import Diarization
from cbss.methods.activity import Activity
from cbss.pipeline.comparison import spatial_fit, trust_in
from cbss.pipeline.preparing import Method
from cbss.pipeline.presets import Choice
from cbss.pipeline.training_sets import for_each_scene, with_every_talker
from cbss.recording.excerpts import Excerpts
from cbss.recording.recording import Recording
from cbss.recording.roles import Role
from cbss.recording.stream import Progress
from cbss.separation.learning.build import learn_scene
from cbss.separation.learning.demixing import try_blindly
from cbss.separation.learning.training import TrainingSet
from cbss.separation.plan import Plan, ScenePlan, SpatialFilter, TurnUse
from cbss.separation.separator import SavedSeparator
from cbss.separation.stages.low_band import LOW_BAND_RATE, LowBand
from cbss.separation.stages.mwf import Mwf
from cbss.separation.talkers import shares_while_alone
from cbss.settings.values import DETECT, OWN
from cbss.signal.decimation import factor_for
from cbss.signal.levels import frame_power
from cbss.signal.spans import STEP
from cbss.signal.threads import Threads

# Rows beyond the talkers' cancel noise and reverberation. More cost time, and gain nothing.
_SPARE_ROWS, _FEWEST_ROWS = 2, 6

Explain = Callable[[str], None]  # Records the reason for a decision.


def needs_diarization(recording: Recording, method: Method, *, is_given: bool) -> bool:
    """Say whether any plan could use turns."""
    if not recording.roles.microphones:
        return False
    if isinstance(method, SavedSeparator):
        return is_given or method.separator.is_guided
    return recording.is_speech


def expected_talkers(recording: Recording, method: Method) -> int | None:
    """Return the number of talkers in the room, as far as the user or the rig tells it."""
    if isinstance(method, SavedSeparator):
        talkers = sum(output.talker is not None for output in method.separator.outputs)
        return talkers if method.separator.find(Mwf) else None
    if recording.is_close:
        return len(recording.roles.microphones)
    return method.count and max(method.count - len(recording.roles.having(Role.REMOTE)), 1)


def make_plan(
    recording: Recording,
    diarization: Diarization,
    method: Method,
    choice: Choice | None,
    threads: Threads,
    progress: Progress | None = None,
) -> Plan:
    """Return the plan for a recording, with the reasons for it."""
    reasons = [f"The preset is {choice.preset}, because {choice.reason}."] if choice else []
    count = expected_talkers(recording, method)
    if isinstance(method, SavedSeparator):
        plan = _saved(recording, diarization, method, threads, reasons.append)
        return replace(plan, reasons=tuple(reasons))

    settings, roles, excerpts = method, recording.roles, recording.excerpts
    training = TrainingSet(
        recording=recording,
        excerpts=excerpts,
        stft=settings.stft(excerpts.rate, excerpts.signal.shape[1]),
        settings=settings,
        threads=threads,
        progress=progress,
    )
    if recording.is_speech and roles.microphones:
        plan = _guided_or_blind(training, diarization, count, reasons.append)
    else:
        plan = _without_turns(training, reasons.append)
    passed = roles.passed if settings.is_for_everybody else []
    if recording.is_close:
        passed = [channel for channel in roles.tracks if channel not in roles.microphones]
    # With a count, the user asked for so many sources and no more. The rest is in the residual.
    wants_everybody = recording.is_close or settings.sources == DETECT
    return replace(
        plan,
        reasons=tuple(reasons),
        passed=tuple(passed),
        dereverberates=settings.dereverb and bool(roles.microphones),
        guards_speech=wants_everybody and recording.is_speech and bool(roles.microphones),
        has_residual=settings.residual and settings.ref_mic != OWN,
    )


def _guided_or_blind(
    training: TrainingSet, diarization: Diarization, count: int | None, explain: Explain
) -> Plan:
    if not diarization.talkers:
        explain("The separation is blind, because no talker was found.")
        return _blind(training, diarization, count, explain)
    if training.settings.is_plain(len(training.microphones)) and not diarization.is_given:
        explain("The separation is blind, because one linear output per microphone is wanted.")
        return _plain(training, diarization, count, explain)
    if not diarization.is_clear:
        return _better_of_both(training, diarization, count, explain)
    alone = f"people talk alone for {diarization.solo_seconds:.1f} s at a time"
    explain("The given turns guide." if diarization.is_given else f"The turns guide: {alone}.")
    return _guided(training, diarization, count, explain)


def _plain(
    training: TrainingSet, diarization: Diarization, count: int | None, explain: Explain
) -> Plan:
    """Plan a blind, linear separation. Turns that can be trusted label its tracks."""
    if not diarization.takes_turns:
        return _blind(training, diarization, count, explain)
    training = with_every_talker(training, diarization, training.rate, is_blind=True)
    plan = _blind(training, diarization, count, explain)
    if len(diarization.talkers) == 1 and (trial := plan.scenes[0].trial):
        outputs, own = trial.fit.outputs[trial.counted.judged], plan.scenes[0].training
        if spatial_fit(own.signal[own.microphones], outputs, own.rate, len(outputs)) > trust_in(
            diarization
        ):
            return plan
    return replace(plan, turns=TurnUse.LABEL)


def _better_of_both(
    training: TrainingSet, diarization: Diarization, count: int | None, explain: Explain
) -> Plan:
    """Learn a guided and a blind separator, and return the plan of the one that fits better."""
    reasons: tuple[list[str], list[str]] = [], []
    guided = _guided(training, diarization, count, reasons[0].append)
    blind = _blind(training, diarization, count, reasons[1].append)
    guided, blind = _with_first_scene_learned(guided), _with_first_scene_learned(blind)
    with_turns = _fit(guided, blind.excerpts) + trust_in(diarization)
    without = _fit(blind, blind.excerpts)
    fits = (
        f"On the excerpts, the spatial fit is {with_turns:.2f} with them and {without:.2f} without."
    )
    is_guided = with_turns >= without
    explain(f"The turns guide. {fits}" if is_guided else f"The turns do not guide. {fits}")
    for reason in reasons[0] if is_guided else reasons[1]:
        explain(reason)
    return guided if is_guided else blind


def _with_first_scene_learned(plan: Plan) -> Plan:
    first, *others = plan.scenes
    return replace(plan, scenes=(replace(first, learned=learn_scene(first)), *others))


def _fit(plan: Plan, excerpts: Excerpts) -> float:
    """Return the spatial fit of a learned plan's tracks, for excerpts at the recording's rate."""
    scene, excerpts = plan.scenes[0], excerpts.downsampled(plan.downsampling)
    training = replace(scene.training, excerpts=excerpts)
    assert scene.learned is not None
    tracks = scene.learned.tracks(training.signal, training.threads, training.activity)
    return spatial_fit(training.signal[training.microphones], tracks, training.rate, scene.talkers)


def _guided(
    training: TrainingSet, diarization: Diarization, count: int | None, explain: Explain
) -> Plan:
    """Plan guided source separation (GSS): the turns say when each talker is silent."""
    settings, is_close = training.settings, training.recording.is_close
    is_linear = settings.refine is False
    factor = 1 if is_linear else factor_for(training.rate, LOW_BAND_RATE)
    training = with_every_talker(training, diarization, training.rate // factor).downsampled(factor)
    if factor > 1:
        explain(f"Speech is separated at {training.rate} Hz, and the band above follows that.")

    rows = settings.rows(len(training.microphones))
    if is_close:
        classes, microphones = _classes_by_microphone(diarization)
        tracks = len(microphones)
    else:
        classes, microphones = _classes_by_loudness(diarization, training)
        rows = min(rows, max(len(microphones) + _SPARE_ROWS, _FEWEST_ROWS))
        is_counted = diarization.is_given or settings.sources == DETECT
        tracks = count or (len(microphones) if is_counted else len(training.microphones))
    if len(microphones) > rows:
        explain("There is no demixing, because it would have fewer rows than there are talkers.")
        rows = 0
    elif len(microphones) == 1 and not (is_close or is_linear or diarization.stray_sounds):
        explain("There is no demixing, because a lone talker leaves it nobody to cancel.")
        rows = 0
    scene = ScenePlan(
        training=replace(training, turns=diarization.grouped(classes, len(microphones))),
        talkers=len(microphones),
        rows=rows,
        spatial_filter=SpatialFilter.NONE if is_linear and rows else SpatialFilter.WIENER,
        microphones=(*microphones, *[training.reference] * len(diarization.stray_sounds)),
        tracks=tracks,
    )
    plan = _plan_of([scene], TurnUse.GUIDE, classes=tuple(classes), downsampling=factor)
    return replace(plan, stray_sounds=diarization.stray_sounds)


def _classes_by_microphone(diarization: Diarization) -> tuple[list[int], list[int]]:
    """Return each talker's class and each class's microphone, with a class per close microphone."""
    owned = [talker.microphone or 0 for talker in diarization.talkers]
    microphones = sorted(set(owned))
    return [microphones.index(microphone) for microphone in owned], microphones


def _classes_by_loudness(
    diarization: Diarization, training: TrainingSet
) -> tuple[list[int], list[int]]:
    """Return each talker's class and each class's microphone, with the loudest talker first.

    Talkers who are named as in `labels.txt` keep the order of their names.
    """
    speaking = diarization.speaking(training.excerpts.times)
    levels = frame_power(training.signal, STEP * training.rate)
    powers = (speaking / np.maximum(speaking.sum(axis=0), 1)) @ levels.T
    microphones = [training.reference] * len(powers)
    if training.wants_own_microphones:
        microphones = training.nearest(powers)
    order = np.argsort(-powers[:, training.reference], kind="stable")
    numbered = [re.fullmatch(r"source_([0-9]{1,9})", t.name or "") for t in diarization.talkers]
    if all(numbered):
        order = np.argsort([int(match[1]) for match in numbered if match])
    return np.argsort(order).tolist(), [microphones[n] for n in order]


def _blind(
    training: TrainingSet, diarization: Diarization, count: int | None, explain: Explain
) -> Plan:
    """Plan a separation without turns: of one scene, or with `follow` of each one."""
    movement, follows = diarization.movement, training.settings.follow
    if not (follows and movement.changes):
        scene = _blind_scene(training, count, explain, may_move=follows)
        return _plan_of([scene], TurnUse.IGNORE)
    explain(f"Each of {len(movement.scenes)} seating arrangements gets its own separator.")
    scenes = [_blind_scene(own, count, explain) for own in for_each_scene(training, movement)]
    timeline = sorted((start, n) for n, spans in enumerate(movement.scenes) for start, _ in spans)
    return replace(_plan_of(scenes, TurnUse.IGNORE), timeline=tuple(timeline))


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
        return ScenePlan(
            training=training,
            talkers=count or max(trial(rows).counted.count_if_moving, 2),
            spatial_filter=SpatialFilter.MOVING_WIENER,
            trial=trial(rows),
        )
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


def _without_turns(training: TrainingSet, explain: Explain) -> Plan:
    """Plan for instruments, and for channels that all pass through."""
    talkers = len(training.microphones)
    if talkers:
        explain("Bleed is reduced by powers alone, because instruments are no point sources.")
    else:
        explain("Every channel passes through, because no two of them share a sound.")
    kind = SpatialFilter.BLEED if talkers else SpatialFilter.NONE
    scene = ScenePlan(training=training, talkers=talkers, spatial_filter=kind)
    return _plan_of([scene], TurnUse.IGNORE)


def _plan_of(
    scenes: list[ScenePlan], turns: TurnUse, *, classes: tuple[int, ...] = (), downsampling: int = 1
) -> Plan:
    return Plan(
        turns=turns,
        excerpts=scenes[0].training.excerpts,
        scenes=tuple(scenes),
        classes=classes,
        downsampling=downsampling,
    )


def _saved(
    recording: Recording,
    diarization: Diarization,
    saved: SavedSeparator,
    threads: Threads,
    explain: Explain,
) -> Plan:
    """Plan to apply a saved separator. Only the use of the turns is left to decide."""
    explain("The separator is a saved one.")
    separator, excerpts = saved.separator, recording.excerpts
    has_sound = excerpts.seconds >= 1 and bool(excerpts.signal[recording.roles.microphones].any())
    if low_band := separator.find(LowBand):
        excerpts = excerpts.downsampled(low_band.factor)
    plan = Plan(
        turns=TurnUse.LABEL if has_sound and diarization.is_given else TurnUse.IGNORE,
        excerpts=excerpts,
        saved=separator,
        has_sound=has_sound,
        guards_speech=has_sound and separator.is_guided,
        has_residual=saved.has_residual,
    )
    if not plan.guards_speech:
        return plan
    if not diarization.talkers:
        explain("No turns guide it, because no talker was found.")
        return plan
    classes = {n: o.talker for n, o in enumerate(separator.outputs) if o.talker is not None}
    unguided = separator.tracks_of(excerpts, threads)[list(classes)]
    levels = frame_power(unguided, STEP * excerpts.rate)
    loudest = shares_while_alone(diarization.alone(excerpts.times), levels).argmax(axis=1)
    guided = tuple(np.take(list(classes.values()), loudest).tolist())
    if not diarization.is_clear and (mwf := separator.find(Mwf)):
        turns = replace(diarization, stray_sounds=()).grouped(guided, mwf.model.talkers)
        activity = Activity(turns.activity(excerpts.times), STEP)
        muted = separator.tracks_of(excerpts, threads, activity)[list(classes)]
        microphones = excerpts.signal[recording.roles.microphones]
        fit = partial(spatial_fit, microphones, rate=excerpts.rate, talkers=len(classes))
        if fit(unguided) > fit(muted) + trust_in(diarization):
            explain("No turns guide it, because its tracks fit the sound better without them.")
            return plan
    explain("The turns guide it. Each talker guides the class in which they are loudest.")
    return replace(plan, turns=TurnUse.GUIDE, classes=guided, stray_sounds=())
