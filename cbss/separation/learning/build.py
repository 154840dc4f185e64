"""Carry out a plan: learn each stage that it asks for, and put the stages in their order."""

from dataclasses import replace

from cbss.diarization.turns import Diarization
from cbss.recording.recording import Recording
from cbss.separation.learning.beamformer import learn_beamformer
from cbss.separation.learning.bypass import with_clean_tracks_bypassed
from cbss.separation.learning.demixing import DemixingFit, learn_guided
from cbss.separation.learning.mwf import learn_mwf
from cbss.separation.learning.scene_matching import in_one_order
from cbss.separation.learning.wpe import learn_dereverberation
from cbss.separation.plan import Plan, ScenePlan, SpatialFilter, TurnUse
from cbss.separation.separator import Separator
from cbss.separation.stages.base import Output
from cbss.separation.stages.beamformer import Beamformer
from cbss.separation.stages.bleed import BleedReduction
from cbss.separation.stages.demixing import Demixing
from cbss.separation.stages.levelling import Levelling
from cbss.separation.stages.low_band import LowBand
from cbss.separation.stages.room_tone import RoomTone
from cbss.separation.stages.routing import Bypass, Residual, SpoiledSpans
from cbss.separation.stages.scenes import Scenes, scenes_of
from cbss.separation.stages.speech_guard import SpeechGuard
from cbss.separation.stages.wpe import Wpe


def build_separator(plan: Plan, recording: Recording, diarization: Diarization) -> Separator:
    """Return the saved or newly learned stages, and after them those that guard this recording."""
    separator = plan.saved or _learned(plan, recording, diarization)
    if len(recording.spoiled):
        separator = separator.then(SpoiledSpans(recording))
    if plan.guards_speech:
        is_dry = any(isinstance(s, Wpe | Beamformer) for s in scenes_of(separator)[0].stages)
        guard = SpeechGuard.of(recording, plan.stray_spans, is_dereverberated=is_dry)
        separator = separator.then(guard)
    return separator.then(Residual()) if plan.has_residual else separator


def _learned(plan: Plan, recording: Recording, diarization: Diarization) -> Separator:
    scenes, guesses = [_with_planned_tracks(s) for s in plan.scenes], [False] * len(plan.scenes)
    if len(scenes) > 1 and not recording.is_close:
        scenes, guesses = in_one_order(scenes, [scene.training for scene in plan.scenes])

    def completed(separator: Separator, scene: ScenePlan) -> Separator:
        separator = _with_every_channel(separator, plan, recording)
        if plan.dereverberates:
            separator = separator.then(learn_dereverberation(separator, scene.training))
        if plan.beamforms:
            separator = separator.then(learn_beamformer(scene.training))
        if recording.is_close and len(plan.scenes) == 1:
            trusted = None if plan.turns is TurnUse.IGNORE else diarization
            separator = with_clean_tracks_bypassed(separator, scene.training, trusted)
        return _for_the_recording(separator, plan)

    first, *others = map(completed, scenes, plan.scenes)
    if not others:
        return first
    timeline = tuple((recording.position_at(time), scene) for time, scene in plan.timeline)
    switch = Scenes(
        separators=(first, *others), timeline=timeline, guesses=tuple(guesses), rate=recording.rate
    )
    return replace(first, stages=(switch,))


def _with_planned_tracks(scene: ScenePlan) -> Separator:
    """Return a scene's separator, with outputs dropped or added to make the plan's tracks."""
    separator = scene.learned or learn_scene(scene)
    if scene.tracks is None:
        return separator
    silent = [Output(scene.training.reference)] * scene.tracks
    return replace(separator, outputs=(*separator.outputs, *silent)[: scene.tracks])


def learn_scene(scene: ScenePlan) -> Separator:
    """Learn the stages that tell the sources apart: a demixing, a spatial filter, or both."""
    training, separator = scene.training, Separator(())
    fit, rows = _demixing(scene)
    if fit:
        outputs = tuple(Output(fit.microphones[row], row) for row in rows)
        separator = Separator(outputs, (fit.stage,), fit.traces)
    elif scene.trial:
        separator = replace(separator, traces=scene.trial.fit.traces)

    if scene.spatial_filter is SpatialFilter.BLEED:
        bleed = BleedReduction.of(training.signal, training.microphones, training.rate)
        separator = _with_talkers_at(training.microphones, separator.then(bleed))
    elif scene.spatial_filter is not SpatialFilter.NONE:
        mwf, microphones = learn_mwf(scene, fit, rows)
        separator = _with_talkers_at(microphones, separator.then(mwf))
        if mwf.model.is_guided:
            bins = len(mwf.model.whitener)
            tone = RoomTone.of(training.signal, mwf.stft, bins, training.settings.room_tone)
            separator = separator.then(tone)
    return separator


def _demixing(scene: ScenePlan) -> tuple[DemixingFit | None, list[int]]:
    """Return the demixing, if the plan has one, and the rows that hold the talkers."""
    if not scene.rows:
        return None, []
    if scene.trial:  # Its rows are in order of loudness.
        fit, rows = scene.trial.fit, sorted(scene.trial.counted.ranking[: scene.talkers])
    else:
        fit, rows = learn_guided(scene.training, scene.rows, scene.microphones[: scene.talkers])
    stage, is_filtered = fit.stage, scene.spatial_filter is not SpatialFilter.NONE
    if is_filtered or not scene.trial:
        stage = replace(stage, homes=tuple(fit.microphones))
    stft = stage.stft
    if is_filtered and scene.training.settings.oversample > 1 and stft.size == 4 * stft.hop:
        # Half the frames will do, since the Wiener filter takes up the little that then leaks.
        stage = replace(stage, stft=replace(stft, hop=2 * stft.hop))
    return replace(fit, stage=stage), rows


def _with_talkers_at(microphones: list[int], separator: Separator) -> Separator:
    outputs = tuple(Output(microphone, talker=n) for n, microphone in enumerate(microphones))
    return replace(separator, outputs=outputs)


def _with_every_channel(separator: Separator, plan: Plan, recording: Recording) -> Separator:
    """Add an output for each channel that passes through, and for each idle close microphone."""
    outputs = [*separator.outputs, *(Output(channel, is_raw=True) for channel in plan.passed)]
    if recording.is_close:
        homes = demixing.homes if (demixing := separator.find(Demixing)) else ()
        idle = [Output(channel, row, is_idle=True) for row, channel in enumerate(homes)]
        by_channel = {output.microphone: output for output in (*idle, *outputs)}
        outputs = [by_channel[channel] for channel in recording.roles.tracks]
    return replace(separator, outputs=tuple(outputs))


def _for_the_recording(separator: Separator, plan: Plan) -> Separator:
    """Adapt stages that were learned on scaled excerpts to the recording's own level and rate."""
    gains = plan.excerpts.gains
    return separator.at_peak(plan.excerpts.peak).then(
        None if gains is None else Levelling(gains),
        LowBand(plan.downsampling) if plan.downsampling > 1 else None,
        Bypass() if any(output.is_raw for output in separator.outputs) else None,
    )
