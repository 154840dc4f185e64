"""Follow changes of seat: a separator for each scene, with each person in one file throughout."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from cbss.diarization.voices import Voice
from cbss.methods.counting import count_sources
from cbss.recording.recording import Recording
from cbss.recording.selection import select_excerpts
from cbss.separation.learning.blind import learn_blindly
from cbss.separation.learning.learned import Learned, Scene
from cbss.separation.learning.training import TrainingSet
from cbss.separation.plan import Plan
from cbss.separation.separator import Separator
from cbss.separation.stages.base import Context, Output, SeparatorStage, Upstream
from cbss.settings.limits import CHUNK_SECONDS, CONTEXT_SECONDS
from cbss.signal import Array, Signal
from cbss.signal.assignment import best_orders
from cbss.signal.spans import Spans
from cbss.signal.streams import with_context
from cbss.signal.threads import Threads

_STRANGER = 3.0  # The distance of two voices at which an empty file is the better choice.
_GUESS = 0.5  # A swap that costs less than this might be the truth.


@dataclass(frozen=True, eq=False)
class Scenes(SeparatorStage):
    """The stages before it serve the first of the `seatings`, and `later` ones the others."""

    name = "scenes"
    later: Sequence[Separator]
    seatings: Sequence[Spans]
    recording: Recording

    def stream(
        self, blocks: Iterable[Signal], context: Context, upstream: Upstream
    ) -> Iterator[Array]:
        """Yield the tracks of each span from its scene's separator."""
        recording, images = self.recording, context.heard_at.shape[1] > 1
        scenes = [(upstream, context.outputs), *((own.run, own.outputs) for own in self.later)]
        spans = [np.minimum(own, recording.seconds) for own in self.seatings]
        size, around = CHUNK_SECONDS * recording.rate, CONTEXT_SECONDS * recording.rate
        for window in with_context(blocks, size, around):
            positions = window.start + np.arange(window.core.start, window.core.stop)
            weights = np.array([1 - recording.weights_outside(own, positions) for own in spans])
            tracks = context.silence(len(positions))
            part = replace(context, shape=window.samples.shape)
            for (run, outputs), weight in zip(scenes, weights / weights.sum(axis=0), strict=True):
                if weight.any():
                    made = run([window.samples], part.asking_for(outputs, images=images))
                    tracks += weight * np.concatenate(list(made), axis=2)[..., window.core]
            yield tracks


def learn_scenes(
    plan: Plan, training: TrainingSet, complete: Callable[[Learned, TrainingSet], Learned]
) -> Learned:
    """Return the first scene's separator, with a last stage that switches to the others."""
    recording = training.recording
    seconds = min(recording.excerpts.limit, 4 * CHUNK_SECONDS)
    cuts = (select_excerpts(recording, seconds, within=spans) for spans in plan.seatings)
    sets = list(map(training.with_excerpts, cuts))
    scenes, guesses = [learn_blindly(plan, own) for own in sets], [False] * len(sets)
    if not recording.is_close:
        scenes, guesses = _in_one_order(scenes, training.threads)
    first, *later = map(complete, scenes, sets)
    switch = Scenes([scene.separator for scene in later], plan.seatings, recording)
    starts = sorted((start, n) for n, spans in enumerate(plan.seatings) for start, _ in spans)
    timeline = tuple(Scene(n + 1, start, guesses[n]) for start, n in starts)
    return replace(first, separator=first.separator.then(switch), scenes=timeline)


def _in_one_order(scenes: list[Learned], threads: Threads) -> tuple[list[Learned], list[bool]]:
    """Return the scenes with their outputs in the first one's order, and where that is a guess."""
    count = max(len(scene.separator.outputs) for scene in scenes)
    files: list[list[Voice]] = [[] for _ in range(count)]
    result, guesses = list[Learned](), []
    for scene in scenes:
        separator, rate = scene.separator, scene.excerpts.rate
        tracks = separator.tracks(scene.excerpts.signal, threads)
        found = count_sources(tracks, rate)
        voices = {n: Voice.of_sound(tracks[n], rate) for n in found.ranking[: found.count]}
        costs = np.array([[_cost(known, voices.get(n)) for n in range(count)] for known in files])
        order = best_orders(-costs[None])[0].tolist() if result else list(range(count))
        margins = [
            costs[a, order[b]] + costs[b, order[a]] - costs[a, order[a]] - costs[b, order[b]]
            for a, b in combinations(range(count), 2)
            if files[a] and files[b] and (voices.get(order[a]) or voices.get(order[b]))
        ]
        guesses.append(bool(min(margins, default=_GUESS) < _GUESS))
        outputs = [*separator.outputs, *[Output(separator.heard_at[0])] * count]
        separator = replace(separator, outputs=tuple(outputs[n] for n in order))
        result.append(replace(scene, separator=separator))
        for known, n in zip(files, order, strict=True):
            known += filter(None, [voices.get(n)])
    return result, guesses


def _cost(known: list[Voice], new: Voice | None) -> float:
    if not (new and known):
        return _STRANGER / 2 * bool(new or known)
    timbres, pitches = sum(known[1:], known[0]).distances(new)
    return float(np.log1p(timbres) + np.log1p(pitches))
