"""Time `cbss mix` beside the separation of the same long podcast.

    python -m scripts.benchmarks.bench_mix CLIP [--minutes 60] [--suffix wav]

CLIP has a microphone for each talker. It is looped to that length, with fresh hiss.
"""

import tempfile
import time
from pathlib import Path

import click

from scripts.benchmarks.bench_bright import looped
from scripts.benchmarks.timing import machine, run_cbss


@click.command(help=__doc__)
@click.argument("clip", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--minutes", default=60.0, show_default=True)
@click.option("--suffix", "suffixes", multiple=True, default=["wav"], show_default=True)
def main(clip: Path, minutes: float, suffixes: tuple[str, ...]) -> None:
    """Print the table."""
    click.echo(f"{machine()}\n\n| | seconds | over the separation | MB |\n{'|---' * 4}|")
    with tempfile.TemporaryDirectory() as name:
        folder, seconds = Path(name), list[float]()
        path = looped(clip, minutes, folder / "long.wav")
        calls: dict[str, tuple[object, ...]] = {
            "separate": ("separate", path, "-c", "podcast", "-o", folder)
        }
        for suffix in suffixes:
            episode = folder / f"episode.{suffix}"
            calls[f"mix to {suffix}"] = ("mix", folder / "long", "-o", episode)
        for words, arguments in calls.items():
            started, peak = time.perf_counter(), run_cbss(*arguments)
            seconds.append(time.perf_counter() - started)
            ratio = seconds[-1] / seconds[0]
            click.echo(f"| {words} | {seconds[-1]:.1f} | {ratio:.2f} | {peak:.0f} |")


if __name__ == "__main__":
    main()
