"""Fit `ONE_PLACE`, the log odds that two spatial clusters are one person.

    python -m scripts.fit_diarization CASES...

Each of CASES is a folder of conversations, as `make_live.py` writes them. Their places are joined
as the truth says, and every pair on the way is an example. Check the result on other seeds.
"""

import json
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import click
import numpy as np
import soundfile
from scipy.special import expit

from cbss.diarization.parameters import ONE_PLACE
from cbss.diarization.segmentation import segment
from cbss.diarization.speakers import SpeakerCluster, evidence, log_odds
from cbss.recording.first_pass import first_pass
from cbss.recording.selection import select_excerpts
from cbss.recording.stream import ArrayStream
from cbss.signal import Array
from cbss.signal.spans import STEP, covered
from cbss.signal.threads import Threads
from scripts.benchmarks.pool import process_pool

_PURE = 0.8  # Of a place's frames, for it to be somebody's.
_RIDGE = 0.3

Example = tuple[dict[str, float], bool, float]  # The evidence, whether they are one, and a weight.


def examples_in(case: Path) -> list[Example]:
    """Return the pairs of one conversation."""
    samples, rate = soundfile.read(case / "mix.flac", dtype="float32")
    truth = [np.array(own) for own in json.loads((case / "truth.json").read_text())["turns"]]
    recording = first_pass(ArrayStream(samples, rate), None, repair=False)
    recording = replace(recording, excerpts=select_excerpts(recording, 60))
    people: dict[SpeakerCluster, int] = {}
    pairs: dict[tuple[SpeakerCluster, SpeakerCluster], Example] = {}
    for section in segment(recording, None, Threads()):
        for person in section.speakers:
            shares = [covered(own, person.whole.frames * STEP, 0, 0.1).mean() for own in truth]
            if max(shares) > _PURE and sum(shares) < 2 * _PURE:
                people[person] = int(np.argmax(shares))
        while True:
            for a, b in combinations(people, 2):
                if (a, b) not in pairs:
                    weight = 1 if a.is_talker and b.is_talker else 0.2
                    pairs[a, b] = evidence(a, b), people[a] == people[b], weight
            if not (same := [pair for pair in combinations(people, 2) if pairs[pair][1]]):
                break
            a, b = max(same, key=lambda pair: log_odds(pairs[pair][0]))
            people[a + b] = people.pop(a)
            del people[b]
    has_moved = case.parent.name == "roaming" or "walker" in case.name  # `MOVED` is for those.
    return [example for example in pairs.values() if not (has_moved and example[1])]


def fitted(examples: list[Example], keys: list[str]) -> Array:
    """Return the weights of `keys` by logistic regression, in Newton's steps."""
    facts = np.array([[example[0][key] for key in keys] for example in examples])
    is_one, weights = np.transpose([example[1:] for example in examples])
    values = np.zeros(len(keys))
    for _ in range(30):
        chances = expit(facts @ values)
        slope = facts.T @ (weights * (is_one - chances)) - _RIDGE * values
        curvature = facts.T * (weights * chances * (1 - chances)) @ facts
        values += np.linalg.solve(curvature + _RIDGE * np.eye(len(keys)), slope)
    return values


@click.command(help=__doc__)
@click.argument("folders", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
def main(folders: tuple[Path, ...]) -> None:
    """Print the weights."""
    cases = [path.parent for folder in folders for path in sorted(folder.glob("*/*/truth.json"))]
    with process_pool() as pool:
        examples = [example for own in pool.map(examples_in, cases) for example in own]
    for key, weight in zip(ONE_PLACE, fitted(examples, list(ONE_PLACE)), strict=True):
        click.echo(f'    "{key}": {weight:.2f},')


if __name__ == "__main__":
    main()
