"""Fit the diarization's log odds, by logistic regression.

    python -m scripts.fit_diarization CASES...

Each of CASES is a folder of conversations, as `make_live.py` writes them. For `ONE_PLACE` and
`MOVED`, their spatial clusters are joined as the references say. Each join is an example, and so is
each pair of two people on the way. For `STRAY`, every source is an example, and is a stray sound if
it keeps to nobody's turns. Give it recorded noises as well as synthetic ones, and check the result
on other seeds and on real recordings.
"""

import json
from dataclasses import replace
from functools import cache
from itertools import combinations
from pathlib import Path

import click
import numpy as np
import soundfile
from scipy.optimize import minimize

from cbss.diarization.clustering import cluster
from cbss.diarization.parameters import MOVED, ONE_PLACE, STRAY
from cbss.diarization.reconstruction import shared
from cbss.diarization.segmentation import segment
from cbss.diarization.speakers import SpeakerCluster, evidence, log_odds
from cbss.diarization.stray_sounds import SpeechTraits, speech_traits
from cbss.recording.first_pass import first_pass
from cbss.recording.recording import Recording
from cbss.recording.selection import select_excerpts
from cbss.recording.stream import ArrayStream
from cbss.signal import Array
from cbss.signal.levels import frame_power
from cbss.signal.spans import STEP, covered
from cbss.signal.threads import Threads
from scripts.benchmarks.pool import process_pool

_PURE = 0.8  # Of a source's frames are in one talker's turns, unless it is a stray sound.
_MOSTLY_ONE = 0.7  # Of a speaker's power is one person's, or their pairs have no right answer.
_FRAGMENT_WEIGHT = 0.2  # A mistake with a few words matters less than one with a talker.
# Two people are compared again after every join, but one mistake decides. At this weight, wrong
# joins and missed ones are about equally rare.
_APART_WEIGHT = 0.05
_HELD = "handovers"  # Pairs give it a third of the weight that counts whole recordings best.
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
    sections = list(segment(recording, None, Threads()))
    sources = cluster(sections, None, is_close=False).sources
    traits = [speech_traits(*shared(section, sources), section.voices) for section in sections]
    return [
        (sum(own, SpeechTraits()).evidence(), max(shares_of(source, truth)) < _PURE, 1)
        for source, *own in zip(sources, *traits, strict=True)
    ]


def power_shares(case: Path) -> Array:
    """Return each talker's share of the speech in each frame, (talker, frame)."""
    references, rate = soundfile.read(case / "ref.flac", dtype="float32", always_2d=True)
    emphasised = np.diff(references, axis=0)  # The clusters count high frequencies as much as low.
    powers = frame_power(emphasised.T, STEP * rate)
    powers = np.pad(powers, ((0, 0), (0, 2))) + np.pad(powers, ((0, 0), (1, 1))) + 1e-14
    return powers / powers.sum(axis=0)


def pairs_in(case: Path) -> list[Example]:
    """Return the pairs of one conversation, and whether each is one person.

    A cluster of two voices is joined to the louder one, as it would be in use. Of one person's
    pairs only the likeliest counts at each step, since one link is enough to join them all.
    """
    if case.parent.name == "stray":  # The references do not say when that sound is heard.
        return []
    truth = power_shares(case)
    people: dict[SpeakerCluster, int] = {}
    facts = cache(evidence)
    pairs: dict[tuple[SpeakerCluster, SpeakerCluster], bool] = {}

    def shares(speaker: SpeakerCluster) -> Array:
        return truth[:, speaker.whole.frames].mean(axis=1)

    for section in segment(read_case(case)[0], None, Threads()):
        people |= {speaker: int(shares(speaker).argmax()) for speaker in section.speakers}
        while True:
            pairs |= {(a, b): False for a, b in combinations(people, 2) if people[a] != people[b]}
            if not (same := [(a, b) for a, b in combinations(people, 2) if people[a] == people[b]]):
                break
            a, b = max(same, key=lambda pair: log_odds(facts(*pair)))
            pairs[a, b] = True
            people[a + b] = people.pop(a)
            del people[b]
    examples = []
    for (a, b), is_one in pairs.items():
        if min(shares(a).max(), shares(b).max()) > _MOSTLY_ONE:
            weight = 1 if a.is_talker and b.is_talker else _FRAGMENT_WEIGHT
            examples.append((facts(a, b), is_one, weight if is_one else weight * _APART_WEIGHT))
    return examples


def fitted(examples: list[Example], ways: list[dict[str, float]]) -> list[dict[str, float]]:
    """Return new weights for some ways in which the answer can be yes. The likeliest decides."""
    columns = [(number, key) for number, way in enumerate(ways) for key in way]
    facts = np.array([[example[0][key] for _, key in columns] for example in examples])
    is_in_way = np.array([[number == n for n in range(len(ways))] for number, _ in columns])
    answers, weights = np.transpose([example[1:] for example in examples])
    ridges = _RIDGE * facts.var(axis=0) + 1e-4

    def loss(values: Array) -> float:
        odds = (facts @ (is_in_way * values[:, None])).max(axis=1)
        return weights @ (np.logaddexp(0, odds) - answers * odds) + ridges @ values**2 / 2

    start = [ways[n][key] for n, key in columns]
    bounds = [(ways[n][key],) * 2 if key == _HELD else (None, None) for n, key in columns]
    values = iter(minimize(loss, start, bounds=bounds).x.round(2).tolist())
    return [{key: next(values) for key in way} for way in ways]


@click.command(help=__doc__)
@click.argument("folders", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--stray", is_flag=True, help="Fit STRAY, in place of ONE_PLACE and MOVED.")
def main(folders: tuple[Path, ...], stray: bool) -> None:
    """Print the weights."""
    cases = [path.parent for folder in folders for path in sorted(folder.glob("*/*/truth.json"))]
    ways = {"STRAY": STRAY} if stray else {"ONE_PLACE": ONE_PLACE, "MOVED": MOVED}
    with process_pool() as pool:
        found = pool.map(sources_in if stray else pairs_in, cases)
        examples = [example for own in found for example in own]
    for name, weights in zip(ways, fitted(examples, list(ways.values())), strict=True):
        click.echo(f"{name} = {weights}")


if __name__ == "__main__":
    main()
