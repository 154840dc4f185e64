"""Time the whole command on long, bright conversations, beside one STFT and its inverse.

    python -m scripts.benchmarks.bench_bright CLIP... [--minutes 10] [--flags "-c podcast"]

Each CLIP is looped to that length, with fresh hiss. Its voices should fill the band.
The peer is SciPy's `stft` and `istft`, at 4096 and a quarter hop in single precision.
"""

import tempfile
import time
from pathlib import Path

import click
import numpy as np
import soundfile
from scipy.signal import istft, stft

from scripts.benchmarks.timing import machine, run_cbss


def looped(clip: Path, minutes: float, path: Path) -> Path:
    """Write the clip over and over."""
    samples, rate = soundfile.read(clip, dtype="float32")
    rng = np.random.default_rng(0)
    with soundfile.SoundFile(path, "w", rate, samples.shape[1], "PCM_16") as file:
        for _ in range(max(round(60 * minutes * rate / len(samples)), 1)):
            file.write(samples + 1e-4 * rng.standard_normal(samples.shape, np.float32))
    return path


def transforms(path: Path) -> float:
    """Return the seconds of the peer. It gets a minute at a time, and reading is not counted."""
    seconds = 0.0
    for block in soundfile.blocks(path, 60 * soundfile.info(path).samplerate, dtype="float32"):
        signal, started = np.ascontiguousarray(block.T), time.perf_counter()
        istft(stft(signal, nperseg=4096, noverlap=3072)[2], nperseg=4096, noverlap=3072)
        seconds += time.perf_counter() - started
    return seconds


@click.command(help=__doc__)
@click.argument("clips", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--minutes", "lengths", multiple=True, type=float, default=[10], show_default=True)
@click.option("--flags", "calls", multiple=True, default=["-c podcast"], show_default=True)
def main(clips: tuple[Path, ...], lengths: tuple[float, ...], calls: tuple[str, ...]) -> None:
    """Print the table."""
    click.echo(f"{machine()}\n\n| channels | minutes | flags | seconds | over the peer | MB |")
    click.echo("|---" * 6 + "|")
    for clip, minutes in ((clip, minutes) for clip in clips for minutes in lengths):
        with tempfile.TemporaryDirectory() as folder:
            path = looped(clip, minutes, Path(folder, "mix.wav"))
            peer, channels = transforms(path), soundfile.info(path).channels
            for flags in calls:
                started = time.perf_counter()
                peak = run_cbss("separate", path, "-o", Path(folder, "out"), *flags.split())
                own = time.perf_counter() - started
                figures = f"{own:.1f} | {own / peer:.2f} | {peak:.0f}"
                click.echo(f"| {channels} | {minutes:g} | `{flags}` | {figures} |")


if __name__ == "__main__":
    main()
