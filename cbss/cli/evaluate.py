"""`cbss evaluate`."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np

from cbss import metrics
from cbss.cli.options import PATH, flag
from cbss.cli.report import say
from cbss.errors import InputError
from cbss.files.fingerprint import is_unchanged
from cbss.files.inputs import read_whole
from cbss.files.log import read_receipt
from cbss.files.text import as_text
from cbss.signal import Signal
from cbss.system import path_of

_RATIOS = ("sdr", "sir", "sar")
_HEADINGS = {r: r.upper() for r in _RATIOS} | {f"{r}_improvement": f"{r.upper()}i" for r in _RATIOS}


@click.command()
@click.argument("estimates", metavar="ESTIMATE...", nargs=-1, required=True, type=PATH)
@click.option(
    "-r",
    "--reference",
    "references",
    multiple=True,
    required=True,
    type=PATH,
    help="The true sources: one file with a channel for each, or repeat -r for each file.",
)
@click.option("-m", "--mixture", type=PATH, help="The unseparated file. Default: from log.json.")
@flag("--json", "as_json", help="Print JSON instead of a table.")
def evaluate(
    estimates: Sequence[Path], references: Sequence[Path], mixture: Path | None, as_json: bool
) -> None:
    """Score a result folder, or audio files, against the true sources.

    Gives SDR, SIR and SAR in dB (BSS Eval 3), and their improvements over the mixture.

    \b
    Examples:
      cbss evaluate out/mix -r ref.flac
      cbss evaluate a.wav b.wav -r alice.wav -r bob.wav -m mix.wav --json
    """
    scores = score_files(estimates, references, mixture)
    if as_json:
        click.echo(json.dumps(scores, allow_nan=False))
    else:
        print_scores(scores)


def score_files(
    estimates: Sequence[Path], references: Sequence[Path], mixture: Path | None
) -> dict[str, Any]:
    """Return a row of scores for each reference, and their means."""
    mixtures, microphone = [mixture] if mixture else [], 0
    if len(estimates) == 1 and estimates[0].is_dir():
        estimates, logged, microphone = _result_in(estimates[0])
        mixtures = mixtures or logged
    audio = {path: read_whole(path) for path in (*estimates, *references, *mixtures)}
    if len({(samples.shape[1], rate) for samples, rate in audio.values()}) > 1:
        facts = (f"{path}: {s.shape[1]} samples at {rate} Hz" for path, (s, rate) in audio.items())
        raise InputError(f"the files must have one rate and length, but are {'; '.join(facts)}")

    def signals(paths: Sequence[Path]) -> dict[str, Signal]:
        """Name each channel of a lone file, or the reference microphone in each of several."""
        if len(paths) == 1:
            channels = enumerate(audio[paths[0]][0], 1)
            return {f"{as_text(paths[0])}:{number}": signal for number, signal in channels}
        return {as_text(path): at_microphone(audio[path][0]) for path in paths}

    def at_microphone(samples: Signal) -> Signal:
        return samples[min(microphone, len(samples) - 1)]

    guesses, truth = signals(estimates), signals(references)
    before = at_microphone(np.concatenate([audio[p][0] for p in mixtures])) if mixtures else None
    estimated, true = (np.transpose([*own.values()]) for own in (guesses, truth))
    scores = metrics.evaluate(estimated, true, mixture=before)
    columns = {key: values for key in _HEADINGS if (values := getattr(scores, key)) is not None}
    rows = [
        {"reference": name, "estimate": list(guesses)[scores.order[n]]}
        | {key: float(values[n]) for key, values in columns.items()}
        for n, name in enumerate(truth)
    ]
    return {"sources": rows, "mean": {key: float(values.mean()) for key, values in columns.items()}}


def print_scores(scores: dict[str, Any]) -> None:
    """Print the result of `score_files` as a table."""
    keys = list(scores["mean"])
    say("".join(f"{_HEADINGS[key]:>8}" for key in keys) + "  (dB)")
    for row in (*scores["sources"], scores["mean"]):
        label = f"{row['estimate']} = {row['reference']}" if "estimate" in row else "mean"
        say("".join(f"{row[key]:8.2f}" for key in keys) + f"  {label}")


def _result_in(folder: Path) -> tuple[list[Path], list[Path], int]:
    """Return a result's sources, its inputs if they are still as they were, and its microphone."""
    receipt = read_receipt(folder)
    if receipt is None:
        raise InputError(f"{folder}: holds no cbss result; name its folder, or the audio files")
    sources = [folder / name for name in receipt.sources]
    inputs = [path_of(file.get("uri") or "") for file in receipt.inputs]
    is_mixture = receipt.is_in_step and all(map(is_unchanged, inputs, receipt.inputs))
    return sources, inputs if is_mixture else [], receipt.ref_mic - 1
