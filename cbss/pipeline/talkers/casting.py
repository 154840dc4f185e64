"""Keep each person in one file across scenes, by their voice and by their place."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from cbss.methods.counting import take_census
from cbss.methods.voices import Voice
from cbss.pipeline.applying.scene import Output, Scene
from cbss.signal import Array, Signal
from cbss.signal.assignment import best_orders
from cbss.signal.stft import Stft
from cbss.signal.windows import fast_size

# What the same place counts for, in units of a voice's distance from itself. It is little,
# because a place colours a voice too, and so counts once already.
_STAYING = 0.3
_STRANGER = 4.0  # The distance at which an empty file is the better choice.
_GUESS = 0.5  # A swap that costs less than this might be the truth.


@dataclass(frozen=True, eq=False)
class Person:
    """A voice, and the phases (channel, bin) with which it reaches the microphones."""

    voice: Voice
    place: Array

    def distance(self, other: "Person") -> float:
        """Return little for the same person."""
        likeness = np.mean((self.place * other.place.conj()).real)
        return self.voice.distance(other.voice) - _STAYING * float(
            np.interp(likeness, (0.6, 0.9), (0, 1))
        )


def people_in(outputs: Signal, signal: Signal, rate: int) -> list[Person | None]:
    """Return who each output of a signal is, if anybody."""
    census, size = take_census(outputs, rate), fast_size(0.128 * rate)
    band = slice(size * 500 // max(rate, 8000), size * 4000 // max(rate, 8000))
    own, heard = (Stft(size, size // 2).analyse(part)[..., band] for part in (outputs, signal))
    paths = np.einsum("mtf,ntf->nmf", heard, own.conj())
    places = np.sign(paths[:, 1:] * paths[:, :1].conj())
    return [
        Person(Voice.of(samples, rate), place) if n in census.talkers else None
        for n, (samples, place) in enumerate(zip(outputs, places, strict=True))
    ]


def cast(scenes: list[Scene], people: list[list[Person | None]]) -> tuple[list[Scene], list[bool]]:
    """Return the scenes with their outputs in the first one's order, and where that is a guess."""
    count = max(len(scene.outputs) for scene in scenes)
    files: list[list[Person]] = [[] for _ in range(count)]
    result, guesses = list[Scene](), []
    for scene, present in zip(scenes, people, strict=True):
        present = [*present, *[None] * count][:count]
        outputs = [*scene.outputs, *[Output(scene.outputs[0].ear)] * count]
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
            known += [person] if (person := present[n]) else []
    return result, guesses


def _cost(known: list[Person], new: Person | None) -> float:
    if not new:
        return _STRANGER / 2 * bool(known)
    return min(person.distance(new) for person in known) if known else _STRANGER / 2
