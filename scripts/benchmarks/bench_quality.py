"""Score configs, and optionally the peers, on a folder of `<group>/<case>/{mix.wav,ref.flac}`.

    python -m scripts.benchmarks.bench_quality CORPUS -c linear -c fast --ablate --peer all

Prints each group's mean SDR improvement in dB. A peer is shown at its best window for each group.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import click
import numpy as np

import cbss
from cbss.signal import Array
from scripts.benchmarks.peers import PEERS, run_peer
from scripts.benchmarks.pool import process_pool
from scripts.scoring.corpus import Case, corpus_cases

Method = Callable[[Case], Array]


def run_config(config: str, consistent: bool | None, case: Case) -> Array:
    """Return cbss's sources."""
    return cbss.separate(
        case.mixture,
        case.rate,
        config=config,
        sources=case.sources,
        consistent=consistent,
        threads=1,
    ).sources


def improvement(method: Method, case: Case) -> float:
    """Return the mean SDR improvement over a case's sources."""
    scores = cbss.evaluate(method(case), case.references, mixture=case.mixture)
    assert scores.sdr_improvement is not None
    return float(scores.sdr_improvement.mean())


@click.command(help=__doc__)
@click.argument("corpus", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("-c", "--config", "configs", multiple=True, default=["linear"])
@click.option("--ablate", is_flag=True, help="Add the first config without the projection.")
@click.option("--peer", "peers", multiple=True, type=click.Choice(["all", *PEERS]), help="Slow.")
@click.option("--peer-window", "windows", multiple=True, default=[128, 256, 512], help="In ms.")
@click.option("--group", "groups", multiple=True, help="Only these groups.")
@click.option("--cases", "show_cases", is_flag=True, help="Also print each case.")
@click.option("-j", "--jobs", type=int, help="Default: one per core.")
def main(
    corpus: Path,
    configs: tuple[str, ...],
    ablate: bool,
    peers: tuple[str, ...],
    windows: tuple[int, ...],
    groups: tuple[str, ...],
    show_cases: bool,
    jobs: int | None,
) -> None:
    """Print the table, row by row."""
    cases = corpus_cases(corpus, groups)
    if not cases:
        raise click.UsageError(f"{corpus} holds no mix.wav with a ref.flac beside it")
    rows: dict[str, list[Method]] = {name: [partial(run_config, name, None)] for name in configs}
    if ablate:
        rows[f"{configs[0]} --no-consistent"] = [partial(run_config, configs[0], False)]
    for peer in PEERS if "all" in peers else peers:
        rows[peer] = [partial(run_peer, peer, window) for window in windows]

    of_case = np.array([case.group for case in cases])
    names = list(dict.fromkeys(of_case))
    click.echo(f"| | {' | '.join(names)} | worst case |\n{'|---' * (len(names) + 2)}|")
    details = []
    with process_pool(jobs) as pool:
        for row, methods in rows.items():
            tries = np.array([list(pool.map(partial(improvement, m), cases)) for m in methods])
            best = {name: tries[:, of_case == name].mean(axis=1).argmax() for name in names}
            scores = np.array([tries[best[group], n] for n, group in enumerate(of_case)])
            means = (f"{scores[of_case == name].mean():.1f}" for name in names)
            click.echo(f"| {row} | {' | '.join(means)} | {scores.min():.1f} |")
            details.append(scores)
    if show_cases:
        for case, column in zip(cases, np.transpose(details), strict=True):
            click.echo("".join(f"{score:7.1f}" for score in column) + f"  {case.group}/{case.name}")


if __name__ == "__main__":
    main()
