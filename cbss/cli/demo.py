"""`cbss demo`."""

from pathlib import Path

import click
import numpy as np

from cbss.batch.ownership import identical_files, require_ours
from cbss.batch.staging import publish_file, staging
from cbss.cli.evaluate import print_scores, score_files
from cbss.cli.options import (
    PATH,
    flag,
    plot_flag,
)
from cbss.cli.report import say
from cbss.cli.separate import separate
from cbss.files.audio_out import Encoding, write_sources
from cbss.files.labels.writing import AUDACITY_NAME
from cbss.pages import REPORT_NAME
from cbss.signal import Array
from cbss.synthesis import scene, turns_of

_RATE, _SECONDS, _MEETING_SECONDS = 16000, 10, 13
_MEETING_NOISE = 0.05
_COLUMNS_PER_SECOND = 5


@click.command()
@click.option("-o", "--output", metavar="DIR", required=True, type=PATH)
@plot_flag
@flag("-q", "--quiet", help="Print only the scores.")
@click.pass_context
def demo(context: click.Context, output: Path, plot: bool, quiet: bool) -> int:
    """Separate a synthetic meeting, then two talkers in a room, and print the results.

    DIR gets mix.wav, the true sources reference_1.wav and reference_2.wav, and the result in mix/.
    The meeting is meeting.wav, and its result is in meeting/. Each has a report.html to listen to.

    \b
    Example:
      cbss demo -o demo/
    """
    images = scene(sources=2, microphones=2, seconds=_SECONDS, rate=_RATE, seed=0)
    mixture, references = output / "mix.wav", [output / f"reference_{n}.wav" for n in (1, 2)]
    _write_new(mixture, images.sum(axis=0))
    for path, image in zip(references, images, strict=True):
        _write_new(path, image[:1])
    arguments = {"inputs": (str(mixture),), "output": str(output), "plot": plot, "quiet": quiet}
    arguments["report"] = True
    if code := _meeting(context, output, arguments):
        return code
    if not quiet:
        say(f"Made {mixture}: two synthetic talkers, two microphones, {_SECONDS} s.")
    if code := context.invoke(separate, **arguments):
        return int(code)
    print_scores(score_files([output / "mix"], references, mixture))
    if not quiet:
        say(f"To hear the meeting, open {output / 'meeting' / REPORT_NAME}")
    return 0


def _meeting(context: click.Context, output: Path, arguments: dict[str, object]) -> int:
    turns = turns_of(3, _MEETING_SECONDS)
    images = scene(
        sources=3, microphones=4, seconds=_MEETING_SECONDS, rate=_RATE, seed=1, turns=turns
    )
    mixture = images.sum(axis=0)
    mixture += np.random.default_rng(0).normal(0, _MEETING_NOISE * mixture.std(), mixture.shape)
    _write_new(path := output / "meeting.wav", mixture)
    is_quiet = arguments["quiet"]
    if not is_quiet:
        say(f"Made {path}: three talkers who take turns, four microphones, and some noise.")
    options = {"inputs": (str(path),), "config": "meeting", "labels": True}
    if (code := context.invoke(separate, **arguments | options)) or is_quiet:
        return int(code)
    rows: dict[str, list[str]] = {}
    for line in (output / "meeting" / AUDACITY_NAME).read_text("utf-8").splitlines():
        start, stop, name = line.split("\t")
        row = rows.setdefault(name, ["."] * _MEETING_SECONDS * _COLUMNS_PER_SECOND)
        for column in range(*(round(float(t) * _COLUMNS_PER_SECOND) for t in (start, stop))):
            row[column] = "#"
    for name, row in sorted(rows.items()):
        say(f"{name}  {''.join(row)}")
    return 0


def _write_new(path: Path, signal: Array) -> None:
    """Write a file, unless that would replace a different one."""
    with staging(path.parent) as stage:
        draft = stage.result / path.name
        write_sources([draft], [signal[None]], Encoding("wav", "pcm16", _RATE, *signal.shape))
        require_ours(path.parent, [path.name], identical_files(path.parent, stage.result))
        publish_file(draft, path)
