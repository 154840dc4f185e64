"""The separation step: by the turns where they can be trusted, and else from a blind start."""

from dataclasses import dataclass, replace

from cbss.diarization.turns import Diarization
from cbss.pipeline.applying.bleed import Bleed
from cbss.pipeline.applying.narrowing import NARROW_RATE
from cbss.pipeline.applying.scene import Output, Scene
from cbss.pipeline.material import Material, with_everybody
from cbss.pipeline.talkers.blind import blindly, is_plainly_one
from cbss.pipeline.talkers.drying import dried
from cbss.pipeline.talkers.guided import by_turns
from cbss.pipeline.talkers.matching import in_one_order, voices_in
from cbss.pipeline.talkers.separated import Separated, with_all_channels
from cbss.recording.excerpts import gather
from cbss.recording.recording import Recording
from cbss.signal.decimation import factor_for

_SCENE_SECONDS = 28  # That each of several scenes is learned from, at most.


@dataclass(frozen=True, eq=False, kw_only=True)
class Separation:
    """A part for each scene. `turns` has no talkers if what was found cannot be trusted."""

    parts: tuple[Separated, ...]
    turns: Diarization
    timeline: tuple[tuple[float, int], ...] = ((0.0, 0),)  # From when on which part holds.
    guesses: tuple[bool, ...] = (False,)  # For each part, whether who is who is a guess.
    narrowing: int = 1  # The parts were learned at the recording's rate over this.


def separate(prepared: Recording, material: Material, turns: Diarization) -> Separation:
    """Learn the scenes of a recording."""
    room = _of_the_room(prepared, material, turns)
    return replace(room, parts=tuple(dried(with_all_channels(part)) for part in room.parts))


def _of_the_room(prepared: Recording, material: Material, turns: Diarization) -> Separation:
    settings, kept = material.settings, material.channels.kept
    if settings.instruments or not kept:
        return Separation(parts=(_by_powers(material),), turns=turns)
    is_guided = turns.is_conversation and (turns.is_given or not settings.is_plain(len(kept)))
    is_trusted = turns.is_given or (turns.is_conversation and len(turns.talkers) > 1)
    if is_guided and (is_trusted or is_plainly_one(material)):
        return _guided(prepared, material, turns)
    blind = _blind(prepared, material, turns)
    # Several who all talk at once can pass for one. So that needs this second opinion.
    is_lone = turns.is_conversation and not is_trusted and not blind.parts[0].has_several
    if is_guided and is_lone:
        return _guided(prepared, material, turns)
    return blind if is_trusted or is_lone else replace(blind, turns=replace(turns, talkers=()))


def _by_powers(material: Material) -> Separated:
    """Take the bleed out of the microphones, if there are any."""
    kept = material.channels.kept
    bleed = Bleed.of(material.signal, kept, material.rate) if kept else None
    outputs = tuple(Output(channel, talker=n) for n, channel in enumerate(kept))
    return Separated(material=material, scene=Scene(bleed=bleed, outputs=outputs))


def _guided(prepared: Recording, material: Material, turns: Diarization) -> Separation:
    factor = 1 if material.settings.refine is False else factor_for(material.rate, NARROW_RATE)
    material = with_everybody(material, prepared, turns, material.rate // factor)
    part, ordered = by_turns(material.narrowed(factor), turns)
    return Separation(parts=(part,), turns=ordered, narrowing=factor)


def _blind(prepared: Recording, material: Material, turns: Diarization) -> Separation:
    movement, follows = turns.movement, material.settings.follow
    if turns.is_conversation:
        material = with_everybody(material, prepared, turns, material.rate)
    if not (follows and movement.changes):
        part = blindly(material, follows=follows)
        return Separation(parts=(part,), turns=turns)
    seconds = min(material.seconds, _SCENE_SECONDS)
    parts = [
        blindly(material.with_excerpts(gather(prepared, seconds, within=spans)))
        for spans in movement.scenes
    ]
    guesses = [False] * len(parts)
    if not material.settings.close:
        scenes, guesses = in_one_order([part.scene for part in parts], list(map(voices_in, parts)))
        parts = [replace(part, scene=scene) for part, scene in zip(parts, scenes, strict=True)]
    timeline = sorted((start, n) for n, spans in enumerate(movement.scenes) for start, _ in spans)
    return Separation(
        parts=tuple(parts), turns=turns, timeline=tuple(timeline), guesses=tuple(guesses)
    )
