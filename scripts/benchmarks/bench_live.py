"""Run the command on conversations of people who move, and score what it writes.

    python -m scripts.benchmarks.bench_live CASES... [--flags "-c auto"] [--given] [--peer NAME]

Each of CASES holds `<group>/<case>/` with `mix.flac`, `truth.json` and maybe `ref.flac`, as
`make_live.py` writes them. Close microphones get `-c podcast`, and the others `-c meeting`.
`--given` passes the true turns to `--turns`, which leaves only the error of the separation.
"""

import json
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import click
import numpy as np
import soundfile

from cbss.files.labels.reading import read_labels
from cbss.files.labels.writing import RTTM_NAME
from cbss.signal import Array
from cbss.system import available_cores
from scripts.benchmarks.peers import PEERS, automixer, run_peer
from scripts.scoring.corpus import Case
from scripts.scoring.live import Truth

FIGURES = ("gain", "overlap", "quiet", "lost", "labels", "count")
Row = tuple[dict[str, float], list[str]]  # The figures, and the warnings.


def _read(path: Path) -> Array:
    return soundfile.read(path, always_2d=True)[0].T


def read_truth(case: Path) -> Truth:
    """Read one case."""
    facts = json.loads((case / "truth.json").read_text("utf-8"))
    return Truth(
        mixture=_read(case / "mix.flac"),
        rate=soundfile.info(case / "mix.flac").samplerate,
        turns=facts["turns"],
        is_close=facts["own_microphones"],
        references=_read(case / "ref.flac") if (case / "ref.flac").exists() else None,
    )


def run(case: Path, flags: str, *, is_given: bool) -> Row:
    """Separate one case with the command."""
    truth = read_truth(case)
    command = [sys.executable, "-m", "cbss", "separate", str(case / "mix.flac"), "--labels"]
    command += ["-c", "podcast" if truth.is_close else "meeting", "--threads", "1", *flags.split()]
    with tempfile.TemporaryDirectory() as name:
        if is_given:
            turns = ((a, b, n) for n, own in enumerate(truth.turns) for a, b in own)
            labels_file = Path(name, "turns.txt")
            labels_file.write_text("".join(f"{a}\t{b}\ttalker_{n}\n" for a, b, n in turns))
            command += ["--turns", str(labels_file)]
        subprocess.run([*command, "-o", name], check=True, capture_output=True)
        folder = Path(name, "mix")
        log = json.loads((folder / "log.json").read_text("utf-8"))
        tracks = np.concatenate([_read(folder / source["file"]) for source in log["sources"]])
        labels = [
            one.speaks.tolist() for one in read_labels(folder / RTTM_NAME).turns_of(None).talkers
        ]
    return truth.score(tracks / log["output"]["gain"], labels), log["warnings"]


def run_other(case: Path, peer: str) -> Row:
    """Score a peer. It is told the number of talkers."""
    truth = read_truth(case)
    if peer == "automixer":
        return truth.score(automixer(truth.mixture, truth.rate)), []
    talkers = np.zeros((1, len(truth.turns)))
    return truth.score(
        run_peer(peer, 256, Case("", "", truth.mixture.T, talkers, truth.rate)).T
    ), []


def is_bad(figures: dict[str, float]) -> bool:
    """Say whether a result must have a warning."""
    return figures.get("count") == 0 or figures["lost"] > 5 or figures.get("quiet", 99) < 15


def _line(name: str, rows: list[dict[str, float]]) -> str:
    columns = ([row[key] for row in rows if key in row] for key in FIGURES)
    means = " | ".join(f"{np.mean(column):.1f}" if column else "" for column in columns)
    return f"| {name} | {len(rows)} | {means} |"


@click.command(help=__doc__)
@click.argument("folders", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--group", "groups", multiple=True, help="Only cases whose path has this in it.")
@click.option("--flags", default="", help="More flags. A later -c overrides the group's.")
@click.option("--given", "is_given", is_flag=True, help="Give cbss the true turns.")
@click.option("--peer", type=click.Choice(["automixer", *PEERS]), help="Run this in cbss's place.")
@click.option("--cases", "show_cases", is_flag=True, help="Also print each case, and its warnings.")
def main(
    folders: tuple[Path, ...],
    groups: tuple[str, ...],
    flags: str,
    is_given: bool,
    peer: str | None,
    show_cases: bool,
) -> None:
    """Print the table."""
    cases = [path.parent for folder in folders for path in sorted(folder.glob("*/*/truth.json"))]
    cases = [case for case in cases if not groups or any(part in str(case) for part in groups)]
    with ThreadPoolExecutor(available_cores()) as pool:
        ours = partial(run, flags=flags, is_given=is_given)
        method = partial(run_other, peer=peer) if peer else ours
        rows = dict(zip(cases, pool.map(method, cases), strict=True))
    click.echo(f"| | cases | {' | '.join(FIGURES)} |\n{'|---' * (len(FIGURES) + 2)}|")
    for group in dict.fromkeys(case.parent.name for case in cases):
        click.echo(
            _line(group, [row[0] for case, row in rows.items() if case.parent.name == group])
        )
    for kind, wanted in (("bad", True), ("other", False)):
        warned = [bool(said) for figures, said in rows.values() if is_bad(figures) == wanted]
        click.echo(f"Warned: {sum(warned)} of {len(warned)} {kind} results.")
    for case, (figures, warnings) in rows.items() if show_cases else ():
        click.echo(" ".join([_line(str(case), [figures]), *warnings]))


if __name__ == "__main__":
    main()
