"""Keep each person in one file across scenes that were separated blindly, by their voice."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from cbss.diarization.voices import Voice
from cbss.methods.counting import count_sources
from cbss.separation.learning.training import TrainingSet
from cbss.separation.separator import Separator
from cbss.separation.stages.base import Output
from cbss.signal.assignment import best_orders

_STRANGER = 3.0  # The distance at which an empty file is the better choice.
_GUESS = 0.5  # A swap that costs less than this might be the truth.


def _voices_in(scene: Separator, training: TrainingSet) -> list[Voice | None]:
    """Return the voice of each output, if it holds anybody."""
    outputs = scene.tracks(training.signal, training.threads)
    talkers = count_sources(outputs, training.rate).talkers
    return [
        Voice.of_sound(row, training.rate) if n in talkers else None
        for n, row in enumerate(outputs)
    ]


def in_one_order(
    scenes: list[Separator], sets: list[TrainingSet]
) -> tuple[list[Separator], list[bool]]:
    """Return the scenes with their outputs in the first one's order, and where that is a guess."""
    count = max(len(scene.outputs) for scene in scenes)
    files: list[list[Voice]] = [[] for _ in range(count)]
    result, guesses = list[Separator](), []
    for scene, present in zip(scenes, map(_voices_in, scenes, sets), strict=True):
        present = [*present, *[None] * count][:count]
        outputs = [*scene.outputs, *[Output(scene.outputs[0].microphone)] * count]
        costs = np.array([[_cost(known, new) for new in present] for known in files])
        order = best_orders(-costs[None])[0].tolist() if result else list(range(count))
        margins = [
            costs[a, order[b]] + costs[b, order[a]] - costs[a, order[a]] - costs[b, order[b]]
            for a, b in combinations(range(count), 2)
            if files[a] and files[b] and (present[order[a]] or present[order[b]])
        ]
        guesses.append(bool(min(margins, default=_GUESS) < _GUESS))
        result.append(replace(scene, outputs=tuple(outputs[n] for n in order)))
        for known, n in zip(files, order, strict=True):
            known += [voice] if (voice := present[n]) else []
    return result, guesses


def _cost(known: list[Voice], new: Voice | None) -> float:
    if not (new and known):
        return _STRANGER / 2 * bool(new or known)
    timbres, pitches = sum(known[1:], known[0]).distances(new)
    return float(np.log1p(timbres) + np.log1p(pitches))
