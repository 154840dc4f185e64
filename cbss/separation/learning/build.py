"""Carry out a plan: learn each stage that it asks for, and put the stages in their order."""

from dataclasses import replace
from functools import partial

from cbss.diarization.turns import Diarization
from cbss.recording.recording import Recording
from cbss.recording.stream import Progress
from cbss.separation.learning.blind import learn_blindly
from cbss.separation.learning.bypass import with_clean_tracks_bypassed
from cbss.separation.learning.guided import learn_guided
from cbss.separation.learning.learned import Learned
from cbss.separation.learning.saved import fit_saved
from cbss.separation.learning.scenes import learn_scenes
from cbss.separation.learning.training import TrainingSet
from cbss.separation.learning.wpe import learn_beamformer, learn_dereverberation
from cbss.separation.plan import Plan, SpatialFilter, TurnUse
from cbss.separation.separator import SavedSeparator, Separator
from cbss.separation.stages.base import Output, talkers_at
from cbss.separation.stages.bleed import BleedReduction
from cbss.separation.stages.demixing import Demixing
from cbss.separation.stages.levelling import Levelling
from cbss.separation.stages.low_band import LowBand
from cbss.separation.stages.routing import Bypass, Residual, SpoiledSpans
from cbss.settings.values import Settings
from cbss.signal.threads import Threads


def learn(
    plan: Plan,
    recording: Recording,
    diarization: Diarization,
    method: Settings | SavedSeparator,
    threads: Threads,
    progress: Progress | None,
) -> Learned:
    """Return the saved or newly learned stages, and after them those for this recording alone."""
    if isinstance(method, SavedSeparator):
        learned = fit_saved(method.separator, plan, recording.excerpts, diarization, threads)
    else:
        training = TrainingSet.of(recording, method, threads, progress)
        if plan.turns is not TurnUse.IGNORE:
            rate, is_blind = recording.rate // plan.downsampling, plan.turns is TurnUse.LABEL
            training = training.with_every_source(diarization, rate, is_blind=is_blind)
        training = training.downsampled(plan.downsampling)
        complete = partial(_completed, plan, diarization)
        if plan.seatings:
            learned = learn_scenes(plan, training, complete)
        else:
            learned = complete(_separating(plan, training, diarization), training)
    # If counting gave each microphone a linear track, those leave nothing.
    rows = sum(output.row is not None for output in learned.separator.outputs)
    is_whole = plan.sources is None and rows == len(recording.roles.microphones)
    separator = learned.separator.then(
        SpoiledSpans(recording) if len(recording.spoiled) else None,
        Residual() if plan.has_residual and not is_whole else None,
    )
    return replace(learned, separator=separator)


def _separating(plan: Plan, training: TrainingSet, diarization: Diarization) -> Learned:
    """Learn the stages that tell the sources apart."""
    if plan.turns is TurnUse.GUIDE:
        return learn_guided(plan, training, diarization)
    if plan.spatial_filter is SpatialFilter.BLEED:
        bleed = BleedReduction.of(training.signal, training.microphones, training.rate)
        return Learned(Separator(talkers_at(training.microphones), (bleed,)), training.excerpts)
    if training.microphones:
        return learn_blindly(plan, training)
    return Learned(Separator(()), training.excerpts)


def _completed(
    plan: Plan, diarization: Diarization, learned: Learned, training: TrainingSet
) -> Learned:
    """Add the other stages, and adapt all to the recording's own level and rate."""
    recording, settings, excerpts = training.recording, training.settings, training.excerpts
    training, separator = replace(training, turns=learned.turns), learned.separator
    outputs = [*separator.outputs, *(Output(channel, is_raw=True) for channel in plan.passed)]
    if recording.is_close:  # Every microphone gets a track, in the file's order.
        homes = demixing.homes if (demixing := separator.find(Demixing)) else ()
        idle = [Output(channel, row, is_idle=True) for row, channel in enumerate(homes)]
        by_channel = {output.microphone: output for output in (*idle, *outputs)}
        outputs = [by_channel[channel] for channel in recording.roles.tracks]
    separator = replace(separator, outputs=tuple(outputs))

    if settings.dereverb and training.microphones:
        separator = separator.then(learn_dereverberation(separator, training))
    if settings.beamform and len(training.microphones) > 1:
        separator = separator.then(learn_beamformer(training))
    if recording.is_close:
        trusted = None if plan.turns is TurnUse.IGNORE else diarization
        separator = with_clean_tracks_bypassed(separator, training, trusted)
    separator = separator.at_peak(excerpts.peak).then(
        None if excerpts.gains is None else Levelling(excerpts.gains),
        LowBand(plan.downsampling) if plan.downsampling > 1 else None,
        Bypass() if any(output.is_raw for output in separator.outputs) else None,
    )
    return replace(learned, separator=separator, settings=settings)
