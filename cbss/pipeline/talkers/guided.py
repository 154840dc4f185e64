"""Separate a conversation by its turns: they guide the linear filter, and then the mixture."""

import re
from dataclasses import replace

import numpy as np

from cbss.diarization.turns import Diarization
from cbss.methods.activity import Activity
from cbss.pipeline.applying.labelling import frame_power, outputs_of
from cbss.pipeline.applying.scene import Output, Scene
from cbss.pipeline.linear.fit import learn_linear
from cbss.pipeline.material import Material
from cbss.pipeline.talkers.refining import guided_refiner
from cbss.pipeline.talkers.separated import Separated, nearest, refined, rows_heard
from cbss.settings.values import DETECT, OWN
from cbss.signal.spans import STEP

_SPARE_ROWS, _FEWEST_ROWS = 2, 6  # To cancel noise and echo with. More cost time, and gain nothing.


def by_turns(material: Material, turns: Diarization) -> tuple[Separated, Diarization]:
    """Learn the scene that gives each talker an output. Also return the turns in their order."""
    settings, kept = material.settings, material.channels.kept
    if settings.close:
        microphones = sorted({talker.microphone or 0 for talker in turns.talkers})
    else:
        turns, microphones = _in_order(material, turns)
    classes = turns.by_track()
    material = replace(material, activity=Activity(classes.activity(material.times), STEP))
    size, linear = settings.rows(len(kept)), None
    if not settings.close:
        size = min(size, max(len(microphones) + _SPARE_ROWS, _FEWEST_ROWS))
    is_lone = len(microphones) == 1 and not (settings.close or settings.refine is False)
    if is_lone or len(microphones) > size:  # A filter has nobody to cancel, or too few rows.
        outputs = tuple(Output(microphone, talker=n) for n, microphone in enumerate(microphones))
        scene = Scene(refiner=guided_refiner(material, None, [], []), outputs=outputs)
    else:
        linear = learn_linear(material, size)
        rows = outputs_of(classes.alone(material.times), frame_power(linear.outputs, material.rate))
        spare = iter(
            [c for c in kept if c not in microphones]
            if settings.close
            else [material.channels.reference] * size
        )
        heard_at = [
            microphones[rows.index(row)] if row in rows else next(spare) for row in range(size)
        ]
        if settings.refine is False:
            outputs = tuple(Output(heard_at[row], row) for row in rows)
            scene = Scene(filter=linear.filter, rows_at=tuple(heard_at), outputs=outputs)
        else:
            scene = refined(
                material, linear.filter, rows_heard(linear, heard_at, material), heard_at, rows
            )
    if not settings.close:
        is_counted = turns.is_given or settings.sources == DETECT
        count = material.count or (len(microphones) if is_counted else len(kept))
        silent = [Output(material.channels.reference)] * count
        scene = replace(scene, outputs=(*scene.outputs, *silent)[:count])
    return Separated(scene=scene, material=material, linear=linear), turns


def _in_order(material: Material, turns: Diarization) -> tuple[Diarization, list[int]]:
    """Return the talkers in the order of their files, and the microphone that each is heard at.

    That is the loudest first, unless their names say otherwise, as those in `labels.txt` do.
    """
    levels = frame_power(material.signal, material.rate)
    speaking = turns.speaking(material.times)
    powers = (speaking / np.maximum(speaking.sum(axis=0), 1)) @ levels.T
    microphones = [material.channels.reference] * len(powers)
    if material.settings.ref_mic == OWN:
        microphones = nearest(powers, material)
    order = np.argsort(-powers[:, material.channels.reference], kind="stable").tolist()
    numbered = [re.fullmatch(r"source_([0-9]{1,9})", t.name or "") for t in turns.talkers]
    if all(numbered):
        order = np.argsort([int(match[1]) for match in numbered if match]).tolist()
    talkers = tuple(turns.talkers[n] for n in order)
    return replace(turns, talkers=talkers), [microphones[n] for n in order]
