"""The chain's third step: make every decision about how a recording is separated.

Most decisions follow from the settings and the diarization. Where the turns are not clear, a guided
and a blind separator are both learned from the excerpts, and the one that fits them better is kept.
"""

from dataclasses import replace

from cbss.diarization.turns import Diarization
from cbss.pipeline.comparison import spatial_fit, tracks_of, trust_in, with_separator
from cbss.pipeline.plans.blind import blind_plan, plan_without_talkers
from cbss.pipeline.plans.guided import guided_plan
from cbss.pipeline.plans.saved import saved_plan
from cbss.pipeline.preparing import Method
from cbss.pipeline.presets import Choice
from cbss.pipeline.training_sets import with_every_source
from cbss.recording.excerpts import Excerpts
from cbss.recording.recording import Recording
from cbss.recording.roles import Role
from cbss.recording.stream import Progress
from cbss.separation.learning.training import TrainingSet
from cbss.separation.plan import Explain, Plan, TurnUse
from cbss.separation.separator import SavedSeparator
from cbss.separation.stages.mwf import Mwf
from cbss.settings.values import DETECT, OWN
from cbss.signal.threads import Threads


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
        plan = saved_plan(recording, diarization, method, threads, reasons.append)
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
        plan = plan_without_talkers(training, reasons.append)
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
        beamforms=settings.beamform and len(roles.microphones) > 1,
        guards_speech=wants_everybody and recording.is_speech and bool(roles.microphones),
        has_residual=settings.residual and settings.ref_mic != OWN,
    )


def _guided_or_blind(
    training: TrainingSet, diarization: Diarization, count: int | None, explain: Explain
) -> Plan:
    if not diarization.talkers:
        explain("The separation is blind, because no talker was found.")
        return blind_plan(training, diarization, count, explain)
    if training.settings.is_plain(len(training.microphones)) and not diarization.is_given:
        explain("The separation is blind, because one linear output per microphone is wanted.")
        return _plain(training, diarization, count, explain)
    if not diarization.is_clear:
        return _better_of_both(training, diarization, count, explain)
    alone = f"people talk alone for {diarization.solo_seconds:.1f} s at a time"
    explain("The given turns guide." if diarization.is_given else f"The turns guide: {alone}.")
    return guided_plan(training, diarization, count, explain)


def _plain(
    training: TrainingSet, diarization: Diarization, count: int | None, explain: Explain
) -> Plan:
    """Plan a blind, linear separation. Turns that can be trusted label its tracks."""
    if not diarization.takes_turns:
        return blind_plan(training, diarization, count, explain)
    training = with_every_source(training, diarization, training.rate, is_blind=True)
    plan = blind_plan(training, diarization, count, explain)
    if len(diarization.talkers) == 1 and (trial := plan.scenes[0].trial):
        outputs, own = trial.fit.outputs[trial.counted.judged], plan.scenes[0].training
        fit = spatial_fit(own.signal[own.microphones], outputs, own.rate, len(outputs))
        if fit > trust_in(diarization):  # One track has a fit of 0, so the one talker is several.
            return plan
    return replace(plan, turns=TurnUse.LABEL)


def _better_of_both(
    training: TrainingSet, diarization: Diarization, count: int | None, explain: Explain
) -> Plan:
    """Learn a guided and a blind separator, and return the plan of the one that fits better."""
    reasons: tuple[list[str], list[str]] = [], []
    guided = guided_plan(training, diarization, count, reasons[0].append)
    blind = blind_plan(training, diarization, count, reasons[1].append)
    guided, blind = _with_first_scene_learned(guided), _with_first_scene_learned(blind)
    with_turns = _fit(guided, blind.excerpts) + trust_in(diarization, count)
    without = _fit(blind, blind.excerpts)
    fits = f"On the excerpts, the spatial fit is {with_turns:.2f} with and {without:.2f} without."
    is_guided = with_turns >= without
    explain(f"The turns guide. {fits}" if is_guided else f"The turns do not guide. {fits}")
    for reason in reasons[0] if is_guided else reasons[1]:
        explain(reason)
    return guided if is_guided else blind


def _with_first_scene_learned(plan: Plan) -> Plan:
    first, *others = plan.scenes
    return replace(plan, scenes=(with_separator(first), *others))


def _fit(plan: Plan, excerpts: Excerpts) -> float:
    """Return the spatial fit of a learned plan's tracks, for excerpts at the recording's rate."""
    scene, excerpts = plan.scenes[0], excerpts.downsampled(plan.downsampling)
    training = replace(scene.training, excerpts=excerpts)
    tracks = tracks_of(scene, training)
    wanted = scene.talkers + len(plan.stray_sounds) - len(plan.cancelled)
    return spatial_fit(training.signal[training.microphones], tracks, training.rate, wanted)
