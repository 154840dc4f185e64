"""Time the whole command on long, bright conversations, beside one STFT and its inverse.

    python -m scripts.benchmarks.bench_bright CLIP... [--minutes 10] [--flags "-c podcast"]

Each CLIP is looped to that length, with fresh hiss. Its voices should fill the band.
The peer is SciPy's `stft` and `istft`, at 4096 and a quarter hop in single precision. It gets
blocks of 5 s, at which it is quickest: longer ones make it wait for fresh pages of memory.
`--against` also runs the cbss of another checkout, in turns with this one.
"""

import statistics
import tempfile
import time
from itertools import product
from pathlib import Path

import click
import numpy as np
import soundfile
from scipy.signal import istft, stft

import cbss
from scripts.benchmarks.timing import machine, run_cbss

_PEER_BLOCK_SECONDS = 5


def looped(clip: Path, minutes: float, path: Path) -> Path:
    """Write the clip over and over."""
    samples, rate = soundfile.read(clip, dtype="float32")
    rng = np.random.default_rng(0)
    with soundfile.SoundFile(path, "w", rate, samples.shape[1], "PCM_16") as file:
        for _ in range(max(round(60 * minutes * rate / len(samples)), 1)):
            file.write(samples + 1e-4 * rng.standard_normal(samples.shape, np.float32))
    return path


def transforms(path: Path) -> float:
    """Return the seconds of the peer. Reading is not counted."""
    seconds = 0.0
    for block in soundfile.blocks(
        path, _PEER_BLOCK_SECONDS * soundfile.info(path).samplerate, dtype="float32"
    ):
        signal, started = np.ascontiguousarray(block.T), time.perf_counter()
        istft(stft(signal, nperseg=4096, noverlap=3072)[2], nperseg=4096, noverlap=3072)
        seconds += time.perf_counter() - started
    return seconds


@click.command(help=__doc__)
@click.argument("clips", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--minutes", "lengths", multiple=True, type=float, default=[10], show_default=True)
@click.option("--flags", "calls", multiple=True, default=["-c podcast"], show_default=True)
@click.option("--rounds", default=3, show_default=True, help="The median of so many runs counts.")
@click.option("--against", type=click.Path(exists=True, path_type=Path), help="Another checkout.")
def main(
    clips: tuple[Path, ...],
    lengths: tuple[float, ...],
    calls: tuple[str, ...],
    rounds: int,
    against: Path | None,
) -> None:
    """Print the table."""
    headings = "channels | minutes | flags | checkout | seconds | over the peer | MB"
    click.echo(f"{machine()}\n\n| {headings} |\n{'|---' * 7}|")
    checkouts = [Path(cbss.__file__).parents[1], *([against.resolve()] if against else [])]
    for clip, minutes, flags in product(clips, lengths, calls):
        with tempfile.TemporaryDirectory() as folder:
            path = looped(clip, minutes, Path(folder, "mix.wav"))
            arguments = ("separate", path, "-o", Path(folder, "out"), *flags.split())
            peers, runs = [], {checkout: list[tuple[float, float]]() for checkout in checkouts}
            for _ in range(rounds):
                peers.append(transforms(path))
                for checkout, own in runs.items():
                    started = time.perf_counter()
                    peak = run_cbss(*arguments, checkout=checkout)
                    own.append((time.perf_counter() - started, peak))
            case = f"{soundfile.info(path).channels} | {minutes:g} | `{flags}`"
        for checkout, own in runs.items():
            seconds, peak = statistics.median(run[0] for run in own), max(run[1] for run in own)
            figures = f"{seconds:.1f} | {seconds / statistics.median(peers):.2f} | {peak:.0f}"
            click.echo(f"| {case} | {checkout.name} | {figures} |")


if __name__ == "__main__":
    main()
