"""The separation step: by the turns where they can be trusted, and else from a blind start."""

from dataclasses import dataclass, replace

from cbss.pipeline.applying.bleed import Bleed
from cbss.pipeline.applying.narrowing import NARROW_RATE
from cbss.pipeline.applying.scene import Output, Scene
from cbss.pipeline.material import Material, with_everybody
from cbss.pipeline.talkers.blind import blindly
from cbss.pipeline.talkers.guided import by_turns
from cbss.pipeline.talkers.matching import in_one_order, voices_in
from cbss.pipeline.talkers.separated import Separated, with_all_channels
from cbss.recording.excerpts import gather
from cbss.recording.prepared import Prepared
from cbss.signal.decimation import factor_for
from cbss.turns.value import Turns

_SCENE_SECONDS = 28  # That each of several scenes is learned from, at most.


@dataclass(frozen=True, eq=False, kw_only=True)
class Separation:
    """A part for each scene. `turns` has no talkers if what was found cannot be trusted."""

    parts: tuple[Separated, ...]
    turns: Turns
    timeline: tuple[tuple[float, int], ...] = ((0.0, 0),)  # From when on which part holds.
    guesses: tuple[bool, ...] = (False,)  # For each part, whether who is who is a guess.
    narrowing: int = 1  # The parts were learned at the recording's rate over this.


def separate(prepared: Prepared, material: Material, turns: Turns) -> Separation:
    """Learn the scenes of a recording."""
    room = _of_the_room(prepared, material, turns)
    return replace(room, parts=tuple(map(with_all_channels, room.parts)))


def _of_the_room(prepared: Prepared, material: Material, turns: Turns) -> Separation:
    settings = material.settings
    if not material.channels.kept:
        nothing = Separated(material=material, scene=Scene(outputs=()))
        return Separation(parts=(nothing,), turns=Turns())
    if settings.instruments:
        bleed = Bleed.of(material.signal, material.channels.kept, material.rate)
        outputs = tuple(Output(channel, talker=n) for n, channel in enumerate(bleed.channels))
        part = Separated(material=material, scene=Scene(bleed=bleed, outputs=outputs))
        return Separation(parts=(part,), turns=Turns())
    wants_turns = turns.is_given or not settings.is_plain(len(material.channels.kept))
    # Several who all talk at once can pass for one. So that needs a second opinion.
    is_sure = turns.is_given or len(turns.talkers) > 1
    if wants_turns and turns.is_conversation and is_sure:
        return _guided(prepared, material, turns)
    if turns.is_conversation:
        material = with_everybody(material, prepared, turns, material.rate)
    blind = _blind(prepared, material, turns)
    if not (
        turns.is_given or (turns.is_conversation and (is_sure or not blind.parts[0].has_several))
    ):
        return replace(blind, turns=replace(turns, talkers=()))
    return _guided(prepared, material, turns) if wants_turns and turns.is_conversation else blind


def _guided(prepared: Prepared, material: Material, turns: Turns) -> Separation:
    factor = 1 if material.settings.refine is False else factor_for(material.rate, NARROW_RATE)
    material = with_everybody(material, prepared, turns, material.rate // factor)
    part, ordered = by_turns(material.narrowed(factor), turns)
    return Separation(parts=(part,), turns=ordered, narrowing=factor)


def _blind(prepared: Prepared, material: Material, turns: Turns) -> Separation:
    movement, follows = turns.movement, material.settings.follow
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
