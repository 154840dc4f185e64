"""Time the whole command beside pyroomacoustics, and as channels and length grow.

    python -m scripts.benchmarks.bench_speed [ilrma rates meeting growth]

The peers only solve: their STFT is made beforehand, at a window of 256 ms and a quarter hop.
"""

import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import click
import pyroomacoustics
import soundfile
from scipy.signal import resample_poly

from cbss.signal import Array
from cbss.synthesis import scene
from scripts.benchmarks.timing import machine, race, run_cbss

RATE = 16000


def mixture(folder: Path, channels: int, seconds: int, factor: int = 1, sources: int = 0) -> Path:
    """Write synthetic speech, upsampled by `factor`."""
    images = scene(
        sources=sources or channels, microphones=channels, seconds=seconds, rate=RATE, seed=0
    )
    path = folder / f"{channels}_{seconds}_{factor}.wav"
    soundfile.write(path, resample_poly(images.sum(axis=0).T, factor, 1), factor * RATE)
    return path


def command(path: Path, *flags: str) -> Callable[[], float]:
    """Return a call of the command, which gives its peak memory."""
    return partial(run_cbss, "separate", path, "-o", path.parent / "out", *flags)


def spectrogram(path: Path) -> Array:
    """Return what the peers are given."""
    window = pyroomacoustics.hann(4096)
    return pyroomacoustics.transform.stft.analysis(soundfile.read(path)[0], 4096, 1024, win=window)


def ratio(name: str, ours: Callable[[], object], other: Callable[[], object], rounds: int) -> str:
    """Return a line with both times and their ratio."""
    own, theirs = race({"ours": ours, "other": other}, rounds).values()
    return f"{name}: {own:.2f} s ÷ {theirs:.2f} s = {own / theirs:.2f}"


def ilrma(folder: Path) -> Iterator[str]:
    """The plain command beside ILRMA, on 10 s."""
    for channels, rounds in ((2, 3), (4, 1), (8, 0)):
        path = mixture(folder, channels, 10)
        peer = partial(pyroomacoustics.bss.ilrma, spectrogram(path), n_iter=100)
        yield ratio(f"{channels} channels ÷ ILRMA", command(path), peer, rounds)


def rates(folder: Path) -> Iterator[str]:
    """The same speech at two rates."""
    high, low = (command(mixture(folder, 2, 10, factor)) for factor in (3, 1))
    yield ratio("48 kHz ÷ 16 kHz", high, low, 5)


def meeting(folder: Path) -> Iterator[str]:
    """`-c meeting` beside FastMNMF2, on 30 s of three talkers at four microphones."""
    path = mixture(folder, 4, 30, sources=3)
    peer = partial(pyroomacoustics.bss.fastmnmf2, spectrogram(path), n_src=3, n_iter=100)
    yield ratio("meeting ÷ FastMNMF2", command(path, "-c", "meeting"), peer, 0)


def growth(folder: Path) -> Iterator[str]:
    """Time and memory, once each."""
    sizes = [(channels, 10, 1) for channels in (2, 4, 8, 16)] + [(2, 100, 1), (4, 100, 1)]
    for channels, seconds, factor in (*sizes, (8, 120, 3)):
        run = command(mixture(folder, channels, seconds, factor))
        started, peak = time.perf_counter(), run()
        taken = time.perf_counter() - started
        yield f"{channels} channels, {seconds} s at {16 * factor} kHz: {taken:.1f} s, {peak:.0f} MB"


PARTS = {part.__name__: part for part in (ilrma, rates, meeting, growth)}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(parts: tuple[str, ...]) -> None:
    """Print one line per measurement."""
    click.echo(machine())
    for part in parts or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            for line in PARTS[part](Path(folder)):
                click.echo(line)


if __name__ == "__main__":
    main()
