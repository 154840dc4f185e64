"""`cbss demo`."""

import filecmp
from pathlib import Path

import click

from cbss.batch.staging import staging
from cbss.cli.evaluate import print_scores, score_files
from cbss.cli.report import say
from cbss.cli.separate import separate
from cbss.errors import OutputError
from cbss.files.audio_out import Encoding, write_sources
from cbss.signal import Array
from cbss.synthesis import scene

_RATE, _SECONDS = 16000, 10


@click.command()
@click.option("-o", "--output", metavar="DIR", required=True, type=click.Path(path_type=Path))
@click.option("--plot", is_flag=True, help="Also write plot.png (needs the 'plot' extra).")
@click.option("-q", "--quiet", is_flag=True, help="Print only the scores.")
@click.pass_context
def demo(context: click.Context, output: Path, plot: bool, quiet: bool) -> int:
    """Separate two synthetic talkers in a room, and print the scores.

    DIR gets mix.wav, the true sources reference_1.wav and reference_2.wav, and the result in mix/.

    \b
    Example:
      cbss demo -o demo/
    """
    images = scene(sources=2, microphones=2, seconds=_SECONDS, rate=_RATE, seed=0)
    mixture, references = output / "mix.wav", [output / f"reference_{n}.wav" for n in (1, 2)]
    _write_new(mixture, images.sum(axis=0))
    for path, image in zip(references, images, strict=True):
        _write_new(path, image[:1])
    if not quiet:
        say(f"Made {mixture}: two synthetic talkers, two microphones, {_SECONDS} s.")

    arguments = {"inputs": (str(mixture),), "output": str(output), "plot": plot, "quiet": quiet}
    if code := context.invoke(separate, **arguments):
        return int(code)
    print_scores(score_files([output / "mix"], references, mixture))
    return 0


def _write_new(path: Path, signal: Array) -> None:
    """Write a file, unless that would replace a different one."""
    with staging(path.parent) as stage:
        draft = stage.scratch / path.name
        write_sources(
            [draft], lambda: [signal[None]], Encoding("wav", "pcm16", _RATE, *signal.shape)
        )
        if not path.exists():
            draft.rename(path)
        elif not filecmp.cmp(draft, path, shallow=False):
            raise OutputError(f"{path}: exists and is not this demo's; choose another -o")
