"""Fit the diarization's two sets of log odds, by logistic regression.

    python -m scripts.fit_diarization CASES...

Each of CASES is a folder of conversations, as `make_live.py` writes them. For `ONE_PLACE`, their
spatial clusters are joined as the truth says, and every pair on the way is an example. For `STRAY`,
every source is an example, and is a stray sound if it keeps to nobody's turns. Give it recorded
noises as well as synthetic ones, and check the result on other seeds.
"""

import json
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import click
import numpy as np
import soundfile
from scipy.special import expit

from cbss.diarization.diarizer import Diarizer
from cbss.diarization.parameters import ONE_PLACE, STRAY
from cbss.diarization.segmentation import segment
from cbss.diarization.speakers import SpeakerCluster, evidence, log_odds
from cbss.recording.first_pass import first_pass
from cbss.recording.recording import Recording
from cbss.recording.selection import select_excerpts
from cbss.recording.stream import ArrayStream
from cbss.signal import Array
from cbss.signal.spans import STEP, covered
from cbss.signal.threads import Threads
from scripts.benchmarks.pool import process_pool

_PURE = 0.8  # Of a place's frames, for it to be somebody's.
_RIDGE = 0.3  # For a feature of unit variance.

Example = tuple[dict[str, float], bool, float]  # The evidence, the right answer, and a weight.


def read_case(case: Path) -> tuple[Recording, list[Array]]:
    """Return a conversation, and each talker's true turns."""
    samples, rate = soundfile.read(case / "mix.flac", dtype="float32")
    truth = [np.array(own) for own in json.loads((case / "truth.json").read_text())["turns"]]
    recording = first_pass(ArrayStream(samples, rate), None, repair=False)
    return replace(recording, excerpts=select_excerpts(recording, 60)), truth


def shares_of(source: SpeakerCluster, truth: list[Array]) -> list[float]:
    """Return the share of a source's frames that are in each talker's turns."""
    return [covered(own, source.whole.frames * STEP, 0, 0.1).mean() for own in truth]


def sources_in(case: Path) -> list[Example]:
    """Return the sources of one conversation, and whether each is a stray sound."""
    recording, truth = read_case(case)
    diarizer = Diarizer(recording, None, None)
    for section in segment(recording, None, Threads()):
        diarizer.add(section)
    return [
        (traits.evidence(), max(shares_of(source, truth)) < _PURE, 1)
        for source, traits in diarizer.traits().items()
    ]


def pairs_in(case: Path) -> list[Example]:
    """Return the pairs of one conversation, and whether each is one person."""
    recording, truth = read_case(case)
    people: dict[SpeakerCluster, int] = {}
    pairs: dict[tuple[SpeakerCluster, SpeakerCluster], Example] = {}
    for section in segment(recording, None, Threads()):
        for person in section.speakers:
            shares = shares_of(person, truth)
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
    answers, weights = np.transpose([example[1:] for example in examples])
    values, ridges = np.zeros(len(keys)), _RIDGE * facts.var(axis=0) + 1e-4
    for _ in range(30):
        chances = expit(facts @ values)
        slope = facts.T @ (weights * (answers - chances)) - ridges * values
        curvature = facts.T * (weights * chances * (1 - chances)) @ facts
        values += np.linalg.solve(curvature + np.diag(ridges), slope)
    return values


@click.command(help=__doc__)
@click.argument("folders", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
def main(folders: tuple[Path, ...]) -> None:
    """Print the weights."""
    cases = [path.parent for folder in folders for path in sorted(folder.glob("*/*/truth.json"))]
    for name, keys, find in (("ONE_PLACE", ONE_PLACE, pairs_in), ("STRAY", STRAY, sources_in)):
        with process_pool() as pool:
            examples = [example for own in pool.map(find, cases) for example in own]
        weights = fitted(examples, list(keys)).round(2).tolist()
        click.echo(f"{name} = {dict(zip(keys, weights, strict=True))}")


if __name__ == "__main__":
    main()
