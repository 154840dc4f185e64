"""Put the truth in place of each step of the diarization, to see where its error is.

    python -m scripts.benchmarks.bench_diarization CASES...

Each of CASES is a folder of conversations, as `make_live.py` writes them. The figures are the
diarization error in percent: as it is, with each section's clusters joined into the true people,
with the true clustering of the whole, and with true turns for every talker who was found.
"""

from collections import defaultdict
from dataclasses import replace
from functools import reduce
from operator import add
from pathlib import Path

import click
import numpy as np

from cbss.diarization.clustering import Clustering, cluster
from cbss.diarization.reconstruction import reconstruct
from cbss.diarization.segmentation import Segmentation, segment
from cbss.diarization.speakers import SpeakerCluster
from cbss.signal import Array
from cbss.signal.threads import Threads
from scripts.benchmarks.bench_live import read_truth
from scripts.benchmarks.pool import process_pool
from scripts.fit_diarization import read_case, shares_of

COLUMNS = ("as it is", "segment", "cluster", "reconstruct")


def _people(speakers: list[SpeakerCluster], turns: list[Array]) -> dict[int, list[int]]:
    """Return the numbers of the speakers that are mostly each person's."""
    people = defaultdict(list)
    for number, speaker in enumerate(speakers):
        people[int(np.argmax(shares_of(speaker, turns)))].append(number)
    return people


def _joined(speakers: list[SpeakerCluster], turns: list[Array]) -> list[SpeakerCluster]:
    return [reduce(add, (speakers[n] for n in own)) for own in _people(speakers, turns).values()]


def _true_section(section: Segmentation, turns: list[Array]) -> Segmentation:
    shares = [section.shares[own].sum(axis=0) for own in _people(section.speakers, turns).values()]
    speakers = _joined(section.speakers, turns)
    return replace(section, speakers=speakers, shares=np.array(shares)) if speakers else section


def errors(case: Path) -> list[float]:
    """Return the error of one conversation for each of `COLUMNS`."""
    (recording, turns), truth, threads = read_case(case), read_truth(case), Threads(1)

    def found(sections: list[Segmentation], clustering: Clustering) -> list[Array]:
        return [t.speaks for t in reconstruct(sections, clustering, recording, threads).talkers]

    sections = list(segment(recording, None, threads))
    clustering = cluster(sections, None, is_close=False)
    true_sections = [_true_section(section, turns) for section in sections]
    true_sources = _joined([one for section in sections for one in section.speakers], turns)
    results = (
        found(sections, clustering),
        found(true_sections, cluster(true_sections, None, is_close=False)),
        found(sections, Clustering(true_sources)),
        [turns[person] for person in _people(clustering.sources, turns)],
    )
    return [truth.label_error([own.tolist() for own in labels]) for labels in results]


@click.command(help=__doc__)
@click.argument("folders", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
def main(folders: tuple[Path, ...]) -> None:
    """Print each group's means."""
    cases = [path.parent for folder in folders for path in sorted(folder.glob("*/*/truth.json"))]
    groups = defaultdict(list)
    with process_pool() as pool:
        for case, row in zip(cases, pool.map(errors, cases), strict=True):
            groups[case.parent.name].append(row)
    click.echo(" " * 18 + "".join(f"{column:>12}" for column in COLUMNS))
    for name, rows in groups.items():
        click.echo(f"{name:14}{len(rows):4}" + "".join(f"{v:12.1f}" for v in np.mean(rows, axis=0)))


if __name__ == "__main__":
    main()
