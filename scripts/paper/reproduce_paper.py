"""Reproduce the four figures of Yatabe, "Consistent ICA" (2020), and a table of its scores.

    python -m scripts.paper.reproduce_paper DATA -o DIR [--iterations K]

DATA is an unpacked SiSEC UND folder, or a folder of `<group>/<case>/{mix.wav,ref.flac}`. Of the
latter, the groups speech2 and speech3 are taken if they exist, and otherwise every case with two
or three sources and as many microphones.
"""

import csv
from functools import partial
from itertools import product
from pathlib import Path

import click
import numpy as np
from tqdm import tqdm

import cbss
from cbss.files.config import load_settings
from cbss.settings.schema import settings_to_plain
from cbss.signal import Array
from cbss.signal.whitening import WHITENINGS
from scripts.benchmarks.pool import process_pool
from scripts.paper.paper_figures import MEASURES, box_plots, permutation_figure, projection_figure
from scripts.scoring.corpus import Case, corpus_cases, sisec_cases

MODELS = ("ica", "iva")


def find_cases(data: Path) -> list[Case]:
    """Return the determined two- and three-channel cases."""
    cases = sisec_cases(data) or corpus_cases(data, ("speech2", "speech3")) or corpus_cases(data)
    return [case for case in cases if case.mixture.shape[1] == case.sources <= 3]


def improvements(case: Case, iterations: int, whitening: str) -> Array:
    """Return (model, plain or consistent, measure, source) in dB."""
    rows = []
    for model, consistent in product(MODELS, (False, True)):
        config = settings_to_plain(load_settings(f"paper-{model}"))
        config["stages"][0].update(
            iterations=iterations, whitening=whitening, consistent=consistent
        )
        sources = cbss.separate(case.mixture, case.rate, config=config, threads=1).sources
        scores = cbss.evaluate(sources, case.references, mixture=case.mixture)
        rows.append([getattr(scores, f"{measure.lower()}_improvement") for measure in MEASURES])
    return np.reshape(np.array(rows), (len(MODELS), 2, len(MEASURES), case.sources))


def write_scores(path: Path, cases: list[Case], results: list[Array]) -> None:
    """Write one row for each source of each run."""
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        table = csv.writer(file)
        table.writerow(["case", "channels", "model", "consistent", "source", *MEASURES])
        for case, result in zip(cases, results, strict=True):
            name = f"./{case.group}/{case.name}"  # So that no spreadsheet takes it for a formula.
            for model, consistent, source in np.ndindex(len(MODELS), 2, case.sources):
                gains = result[model, consistent, :, source].round(2)
                table.writerow([name, case.sources, MODELS[model], consistent, source + 1, *gains])


def summary(by_channels: dict[int, Array]) -> str:
    """Return a Markdown table of mean (median) improvements."""
    lines = [f"| model | channels | projection | {' | '.join(MEASURES)} |", "|---" * 6 + "|"]
    for (index, model), channels, consistent in product(enumerate(MODELS), by_channels, (0, 1)):
        cells = (
            f"{x.mean():.1f} ({np.median(x):.1f})" for x in by_channels[channels][index, consistent]
        )
        projection = "with" if consistent else "without"
        lines.append(f"| {model.upper()} | {channels} | {projection} | {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("-o", "--output", metavar="DIR", required=True, type=click.Path(path_type=Path))
@click.option("--iterations", metavar="K", default=2000, type=click.IntRange(1), show_default=True)
@click.option("--whitening", type=click.Choice(WHITENINGS), default="zca", show_default=True)
@click.option("-j", "--jobs", type=click.IntRange(1), help="Default: one per core.")
def main(data: Path, output: Path, iterations: int, whitening: str, jobs: int | None) -> None:
    """Write the figures and the tables."""
    cases = find_cases(data)
    if not cases:
        raise click.ClickException(
            f"{data} holds no *_sim_N.wav images, and no mix.wav with ref.flac"
        )
    output.mkdir(parents=True, exist_ok=True)
    talkers = cases[0].references.T[:2].astype(np.float32)
    projection_figure(talkers[0], cases[0].rate).savefig(output / "figure1_projection.png")
    permutation_figure(talkers, cases[0].rate).savefig(output / "figure2_permutation.png")

    with process_pool(jobs) as pool:
        runs = pool.map(partial(improvements, iterations=iterations, whitening=whitening), cases)
        results = list(tqdm(runs, total=len(cases), unit="mixture", disable=None))
    by_channels = {
        channels: np.concatenate([r for r in results if r.shape[-1] == channels], axis=-1)
        for channels in sorted({case.sources for case in cases})
    }
    for index, model in enumerate(MODELS):
        scores = {channels: values[index] for channels, values in by_channels.items()}
        figure = box_plots(f"Laplace {model.upper()}, K = {iterations}", scores)
        figure.savefig(output / f"figure{index + 3}_{model}.png")
    write_scores(output / "scores.csv", cases, results)
    (output / "scores.md").write_text(table := summary(by_channels))
    click.echo(
        f"Improvement in dB, mean (median) over the sources of {len(cases)} mixtures\n\n{table}"
    )


if __name__ == "__main__":
    main()
