"""Check the reference-free contrast, and its warning, against the true SIR improvement.

    python scripts/bench_contrast.py CORPUS [--alone FOLDER]

Every case is run with strong and weak settings. A run is good from 10 dB and bad below 5 dB.
"""

from pathlib import Path
from typing import Any

import click
import numpy as np
import soundfile

import cbss
from corpus import Case, corpus_cases
from pool import process_pool

GOOD_DB, BAD_DB = 10, 5
RUNS: dict[str, dict[str, Any]] = {
    "default": {},
    "fast": {"config": "fast"},
    "auxiva": {"config": "auxiva"},
    "plain paper-iva, K = 200": {"config": "paper-iva", "consistent": False, "iterations": 200},
    "plain paper-ica": {"config": "paper-ica", "consistent": False},
}


def has_warning(result: cbss.Separation) -> bool:
    """Say whether cbss called a run a probable failure."""
    return any("probably failed" in warning for warning in result.warnings)


def measure(case: Case) -> list[tuple[float, float, bool]]:
    """Return the true SIR improvement, the contrast and the warning for each run."""
    rows = []
    for options in RUNS.values():
        result = cbss.separate(case.mixture, case.rate, sources=case.sources, threads=1, **options)
        gains = cbss.evaluate(result.sources, case.references, mixture=case.mixture).sir_improvement
        assert gains is not None
        rows.append((float(gains.mean()), result.contrast, has_warning(result)))
    return rows


@click.command(help=__doc__)
@click.argument("corpus", type=click.Path(exists=True, path_type=Path))
@click.option(
    "--alone",
    multiple=True,
    type=click.Path(exists=True, path_type=Path),
    help="A folder of WAV files with one talker each.",
)
def main(corpus: Path, alone: tuple[Path, ...]) -> None:
    """Print the correlation and the warning's errors."""
    with process_pool() as pool:
        truth, contrast, warned = np.transpose(list(pool.map(measure, corpus_cases(corpus))))
    correlation = np.corrcoef(truth.ravel(), contrast.ravel())[0, 1]
    click.echo(f"Correlation with SIR improvement over {truth.size} runs: {correlation:.2f}")
    kinds = {
        "good runs": warned[truth >= GOOD_DB],
        "runs in between": warned[(truth >= BAD_DB) & (truth < GOOD_DB)],
        "bad runs": warned[truth < BAD_DB],
        **dict(zip(RUNS, warned, strict=True)),
    }
    if paths := [path for folder in alone for path in sorted(folder.rglob("*.wav"))]:
        results = (cbss.separate(*soundfile.read(path)) for path in paths)
        kinds["one talker alone"] = np.array([has_warning(result) for result in results])
    for kind, flags in kinds.items():
        click.echo(f"Warned on {flags.sum():.0f} of {len(flags)}: {kind}")


if __name__ == "__main__":
    main()
