"""Test the paper's claim that the projection helps IVA at three channels, under its conditions.

    python -m scripts.paper.three_channels FEMALE MALE [--cases 6] [--iterations K]

FEMALE and MALE are folders with one dry recording for each voice, and at least three in each.
A case has three voices of one sex for 10 s, and a line of three microphones in a simulated room.
Each of the paper's eight conditions gets so many cases. Needs the `peers` extra.
"""

from collections import deque
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path

import click
import numpy as np
from scipy import stats
from tqdm import tqdm

import cbss
from cbss.signal import Array
from cbss.signal.whitening import WHITENINGS
from scripts.benchmarks.pool import process_pool
from scripts.simulators.rooms import RATE, Room, read_excerpt

STFT, SECONDS = cbss.Stft(1024, 512), 10
REVERBERATIONS, SPACINGS = (0.13, 0.38), (0.5, 0.05)  # Seconds and metres.
_ROOM = (4.45, 3.55, 2.5)  # Metres: the room of SiSEC's live recordings.
_DISTANCES = (0.8, 1.2)  # Metres from the middle microphone.
_LEAST_APART = np.radians(30)


@dataclass(frozen=True)
class Trial:
    """One mixture's conditions."""

    voices: Path
    reverberation: float
    spacing: float
    seed: int

    def images(self) -> Array:
        """Return each talker at each microphone, (talker, microphone, sample)."""
        rng, room = np.random.default_rng(self.seed), Room(np.array(_ROOM), self.reverberation)
        # Uniform over the half circle in front of the line, with no two talkers too close.
        angles = np.sort(rng.uniform(0, np.pi - 2 * _LEAST_APART, 3)) + _LEAST_APART * np.arange(3)
        seats = room.around(rng.uniform(*_DISTANCES, 3), angles)
        microphones = room.around(self.spacing * np.array([-1, 0, 1]), np.zeros(3))
        paths = sorted(self.voices.iterdir())
        voices = (read_excerpt(paths[n], SECONDS * RATE, rng) for n in rng.permutation(len(paths)))
        return np.array([room.hear(v, s, microphones) for s, v in zip(seats, voices, strict=False)])


def improvements(trial: Trial, iterations: int, whitening: str) -> list[float]:
    """Return IVA's mean SDR improvement in dB, without and with the projection."""
    images = trial.images()
    mixture, truth, results = images.sum(axis=0).T, images[:, 0].T, []
    run = partial(cbss.pds, STFT.stft(mixture), "iva", whitening=whitening, iterations=iterations)
    for stft in (None, STFT):
        (last,) = deque(run(stft=stft, threads=1), maxlen=1)
        sources = STFT.istft(last.project_back(), len(mixture))
        gains = cbss.evaluate(sources, truth, mixture=mixture).sdr_improvement
        assert gains is not None
        results.append(float(gains.mean()))
    return results


def row(name: str, scores: Array) -> str:
    """Return a table's line for scores (case, without or with), with Student's 95 % interval."""
    changes = scores[:, 1] - scores[:, 0]
    low, high = stats.ttest_1samp(changes, 0).confidence_interval()
    means = " | ".join(f"{mean:.1f}" for mean in scores.mean(axis=0))
    change = f"{changes.mean():+.1f} ({low:+.1f} to {high:+.1f})"
    return f"| {name} | {means} | {change} | {np.count_nonzero(changes > 0)} of {len(changes)} |"


@click.command(help=__doc__)
@click.argument("folders", nargs=2, type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--cases", default=6, type=click.IntRange(1), show_default=True)
@click.option("--iterations", metavar="K", default=2000, type=click.IntRange(1), show_default=True)
@click.option("--whitening", type=click.Choice(WHITENINGS), default="zca", show_default=True)
@click.option("-j", "--jobs", type=click.IntRange(1), help="Default: one per core.")
def main(
    folders: tuple[Path, Path], cases: int, iterations: int, whitening: str, jobs: int | None
) -> None:
    """Print the table."""
    for folder in folders:
        if len(list(folder.iterdir())) < 3:
            raise click.ClickException(f"{folder} holds fewer than three voices")
    conditions = list(product(folders, REVERBERATIONS, SPACINGS)) * cases
    trials = [Trial(*condition, seed) for seed, condition in enumerate(conditions)]
    with process_pool(jobs) as pool:
        runs = pool.map(partial(improvements, iterations=iterations, whitening=whitening), trials)
        scores = np.array(list(tqdm(runs, total=len(trials), unit="mixture", disable=None)))

    click.echo(f"| Condition | Without | With | Change (95 % interval) | Helped |\n{'|---' * 5}|")
    for reverberation, spacing in product(REVERBERATIONS, SPACINGS):
        is_in = [(t.reverberation, t.spacing) == (reverberation, spacing) for t in trials]
        click.echo(row(f"{1000 * reverberation:.0f} ms, {100 * spacing:.0f} cm", scores[is_in]))
    for name, folder in zip(("Female", "Male"), folders, strict=True):
        click.echo(row(name, scores[[trial.voices == folder for trial in trials]]))
    click.echo(row("All", scores))


if __name__ == "__main__":
    main()
