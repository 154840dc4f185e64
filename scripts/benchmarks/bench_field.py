"""Run the command on recordings as people really make them, and score what it writes.

    python -m scripts.benchmarks.bench_field FIELD [--group meeting] [--cases] [--flags "-c fast"]

FIELD holds `<group>/<case>/` with `mix.*` or `mic_N.flac`, and `ref.flac`. Each group is run with
the flags that suit it, unless others are given. N in the flags is the number of talkers.
"""

import json
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
import soundfile

from cbss.system import available_cores
from scripts.benchmarks.peers import PEERS, run_peer
from scripts.scoring.corpus import Case
from scripts.scoring.field import FieldCase, field_cases

FLAGS = {
    **dict.fromkeys(("meeting", "noisy", "recorders"), "-c meeting"),
    "crowded": "-c meeting --sources N",
    "close_mics": "-c podcast",
    "moving": "--follow",
    "extra_mics": "--sources N",
    "music2": "-c music",
}
LABELLED = ("meeting", "close_mics")
GOOD_DB, BAD_DB = 10, 5


@dataclass(frozen=True)
class Row:
    """How one case went."""

    case: FieldCase
    scores: dict[str, float]
    log: dict[str, Any]


def run_other(case: FieldCase, peer: str) -> Row:
    """Score a peer, at a window of 256 ms. It is told the number of talkers."""
    mixture = soundfile.read(case.files[0])[0]
    started = time.perf_counter()
    outputs = run_peer(peer, 256, Case(case.group, "", mixture, case.references.T, case.rate)).T
    scores = {"seconds": time.perf_counter() - started}
    return Row(case, {"gain": case.gain(outputs.astype(float))} | scores, {"warnings": []})


def run(case: FieldCase, flags: str | None, *, listen: bool) -> Row:
    """Separate one case with the command, and score it."""
    flags = FLAGS.get(case.kind, "") if flags is None else flags
    words = [str(case.talkers) if word == "N" else word for word in flags.split()]
    merge = ["--merge", "--timeline", "first"] if len(case.files) > 1 else []
    with tempfile.TemporaryDirectory() as name:
        command = [sys.executable, "-m", "cbss", "separate", *merge, *map(str, case.files), *words]
        options = ["-o", name, "--threads", "1", "--sample-format", "float32", "--labels"]
        ran = subprocess.run([*command, *options], capture_output=True, text=True)
        if ran.returncode:
            return Row(case, {"gain": 0.0}, {"warnings": [ran.stderr.strip()]})
        (folder,) = Path(name).iterdir()
        log = json.loads((folder / "log.json").read_text("utf-8"))
        count = log["output"]["sources"]
        outputs = np.array(
            [soundfile.read(folder / f"source_{n + 1}.wav")[0] for n in range(count)]
        )
        scores = {"gain": case.gain(outputs), "count right": count == case.talkers}
        if listen:
            from scripts.scoring.listening import clarity, diarization_error  # Slow to import.

            scores |= clarity(case, outputs)
            if case.group in LABELLED:
                scores["label error %"] = diarization_error(case, folder / "talkers.rttm")
        return Row(case, scores | {"seconds": log["timings"]["total"]}, log)


def print_groups(rows: list[Row]) -> None:
    """Print the mean of each score in each group."""
    keys = list(dict.fromkeys(key for row in rows for key in row.scores))
    click.echo(f"| | cases | {' | '.join(keys)} |\n{'|---' * (len(keys) + 2)}|")
    for name in dict.fromkeys(row.case.row for row in rows):
        scores = [row.scores for row in rows if row.case.row == name]
        columns = ([each[key] for each in scores if key in each] for key in keys)
        means = " | ".join(f"{np.mean(column):.4g}" if column else "" for column in columns)
        click.echo(f"| {name} | {len(scores)} | {means} |")


def print_warnings(rows: list[Row]) -> None:
    """Print how often the warnings were right."""
    good = [row.log["warnings"] for row in rows if row.scores["gain"] > GOOD_DB]
    bad = [row.log["warnings"] for row in rows if row.scores["gain"] < BAD_DB]
    clean = [row.log.get("findings") for row in rows if row.case.is_clean]
    failed = sum("probably failed" in " ".join(warnings) for warnings in good)
    click.echo(f"\nCalled failed: {failed} of {len(good)} over {GOOD_DB} dB.")
    click.echo(f"Warned: {sum(map(bool, bad))} of {len(bad)} under {BAD_DB} dB.")
    click.echo(f"Damage reported: in {sum(map(bool, clean))} of {len(clean)} clean recordings.")


@click.command(help=__doc__)
@click.argument("folders", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--group", "groups", multiple=True, help="Only cases whose path has this in it.")
@click.option("--flags", help="For every group, in place of its own.")
@click.option("--peer", type=click.Choice(list(PEERS)), help="Run this in place of cbss.")
@click.option("--listen", is_flag=True, help="Add SAR, STOI and the labels' error.")
@click.option("--cases", "show_cases", is_flag=True, help="Also print each case, and its warnings.")
def main(
    folders: tuple[Path, ...],
    groups: tuple[str, ...],
    flags: str | None,
    peer: str | None,
    listen: bool,
    show_cases: bool,
) -> None:
    """Print the tables."""
    cases = [case for folder in folders for case in field_cases(folder, groups)]
    with ThreadPoolExecutor(available_cores()) as pool:
        method = partial(run_other, peer=peer) if peer else partial(run, flags=flags, listen=listen)
        rows = list(pool.map(method, cases))
    by_folder = {row.case.folder: row for row in rows}
    for row in rows:
        if twin := by_folder.get(row.case.clean_twin):
            row.scores["below clean"] = twin.scores["gain"] - row.scores["gain"]
    print_groups(rows)
    print_warnings(rows)
    for row in rows if show_cases else ():
        scores = "".join(f"{score:7.2f}" for score in row.scores.values())
        click.echo(f"{scores}  {row.case.group}/{row.case.folder.name}")
        for warning in row.log["warnings"]:
            click.echo(f"{'':10}{warning}")


if __name__ == "__main__":
    main()
