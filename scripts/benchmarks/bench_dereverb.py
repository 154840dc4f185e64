"""Score `--dereverb` beside the same call without it, and on lone talkers beside nara_wpe.

    python -m scripts.benchmarks.bench_dereverb CASES... [--group hall]

Each of CASES holds `<group>/<case>/` with `mix.flac`, `truth.json` and `early.flac`: each talker
with only 50 ms of the room. Scores are against that. Times are of one thread, without start-up.
"""

import json
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import fmean

import click
import numpy as np
import soundfile
from pystoi import stoi
from scipy.optimize import linear_sum_assignment

import cbss
from cbss.batch.allocator import keep_freed_memory
from cbss.signal import Array
from cbss.signal.spans import covered
from scripts.benchmarks.pool import process_pool

Row = tuple[float, float, float, float, int]  # The columns of the table.


def si_snr(estimate: Array, truth: Array) -> float:
    """Return the scale-invariant SNR in dB."""
    target = truth * (estimate @ truth) / (truth @ truth)
    return float(10 * np.log10((target @ target) / np.square(estimate - target).sum() + 1e-9))


def ours(mixture: Array, rate: int, *, config: str, dereverb: bool) -> tuple[Array, int]:
    """Return the tracks, and how many warnings came with them."""
    result = cbss.separate(mixture, rate, config=config, dereverb=dereverb, threads=1)
    return result.sources.T, len(result.warnings)


def theirs(mixture: Array, rate: int) -> tuple[Array, int]:
    """Run nara_wpe: 32 ms, a hop of 8 ms, 20 taps, a delay of 6 and three rounds."""
    from nara_wpe.utils import istft, stft
    from nara_wpe.wpe import wpe_v8

    size, hop = 32 * rate // 1000, 8 * rate // 1000
    dry = wpe_v8(stft(mixture.T, size, hop).transpose(2, 0, 1), taps=20, delay=6, iterations=3)
    return istft(dry.transpose(1, 2, 0), size, hop)[:1, : len(mixture)], 0


def run(case: Path) -> dict[str, Row]:
    """Return each method's figures on one case."""
    keep_freed_memory()
    mixture, rate = soundfile.read(case / "mix.flac")
    early = soundfile.read(case / "early.flac", always_2d=True)[0].T
    facts = json.loads((case / "truth.json").read_text("utf-8"))
    times = np.arange(len(mixture)) / rate
    speaks = np.array([covered(np.array(spans), times) for spans in facts["turns"]])
    in_overlap = speaks & (speaks.sum(axis=0) > 1)
    preset = partial(ours, config="podcast" if facts["own_microphones"] else "meeting")
    methods: dict[str, Callable[[Array, int], tuple[Array, int]]] = {
        "without": partial(preset, dereverb=False),
        "--dereverb": partial(preset, dereverb=True),
    }
    rows = {}
    for name, method in (methods | ({"nara_wpe": theirs} if len(early) == 1 else {})).items():
        started = time.process_time()
        tracks, warnings = method(mixture, rate)
        seconds = time.process_time() - started
        scores = np.array([[si_snr(track + 1e-12, truth) for track in tracks] for truth in early])
        talkers, chosen = linear_sum_assignment(scores, maximize=True)
        pairs = list(zip(tracks[chosen], early[talkers], in_overlap[talkers], strict=True))
        clarity = fmean(stoi(truth, track, rate) for track, truth, _ in pairs)
        overlaps = [si_snr(track[at], truth[at]) for track, truth, at in pairs if at.any()]
        overlap = fmean(overlaps or [np.nan])
        rows[name] = (scores[talkers, chosen].mean(), overlap, clarity, seconds, warnings)
    return rows


@click.command(help=__doc__)
@click.argument("folders", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--group", "groups", multiple=True, help="Only these groups.")
def main(folders: tuple[Path, ...], groups: tuple[str, ...]) -> None:
    """Print the table."""
    cases = [path.parent for folder in folders for path in sorted(folder.glob("*/*/early.flac"))]
    cases = [case for case in cases if not groups or case.parent.name in groups]
    with process_pool() as pool:
        results = list(zip(cases, pool.map(run, cases), strict=True))
    click.echo("| | | cases | SI-SNR | in overlaps | STOI | seconds | warnings | least gain |")
    click.echo("|---" * 9 + "|")
    for group in dict.fromkeys(case.parent.name for case in cases):
        own = [rows for case, rows in results if case.parent.name == group]
        for name in (name for name in own[0] if all(name in rows for rows in own)):
            means = np.mean([rows[name] for rows in own], axis=0)
            least = min(rows[name][0] - rows["without"][0] for rows in own)
            figures = " | ".join(f"{figure:.4g}" for figure in (*means, least))
            click.echo(f"| {group} | {name} | {len(own)} | {figures} |")


if __name__ == "__main__":
    main()
