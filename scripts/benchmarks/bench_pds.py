"""Time one PDS iteration beside ssspy's, on 10 s of 16 kHz audio at window 1024.

python -m scripts.benchmarks.bench_pds
"""

from collections import deque
from collections.abc import Callable
from itertools import islice

import click
import numpy as np
from ssspy.bss.pdsbss import PDSBSS
from ssspy.linalg import prox

import cbss
from cbss.batch.allocator import keep_freed_memory
from cbss.methods.problem import Problem
from cbss.methods.stages import Pds
from cbss.signal import Array, Signal
from cbss.signal.stft import TightStft
from cbss.signal.threads import Threads
from cbss.synthesis import scene
from scripts.benchmarks.timing import machine, race

RATE, STFT, ITERATIONS = 16000, TightStft(1024, 512), 20
# Whether each run is consistent, and its threads.
RUNS = {
    "plain": (False, None),
    "consistent, one thread": (True, 1),
    "consistent, all cores": (True, None),
}
Rival = Callable[[], object]


def problem(signal: Signal, threads: int | None) -> Problem:
    """Return a mixture as a stage takes it."""
    return Problem(signal, RATE, STFT, len(signal), threads=Threads(threads))


def ours(signal: Signal, *, consistent: bool, threads: int | None) -> Rival:
    """Run the stage as the command does, with its convergence trace."""
    changes = Pds(consistent=consistent).run(problem(signal, threads), None)
    return lambda: deque(islice(changes, ITERATIONS), 0)


def public(signal: Signal, *, consistent: bool, threads: int | None) -> Rival:
    """Run the same loop through `cbss.pds`, and read nothing of its states."""
    stft = cbss.Stft(STFT.size, STFT.hop)
    states = cbss.pds(
        stft.stft(signal.T), "iva", stft=stft if consistent else None, threads=threads
    )
    return lambda: deque(islice(states, ITERATIONS), 0)


def theirs(signal: Signal) -> Rival:
    """Run ssspy's plain PDS with the same penalty, and no loss recording."""
    mixture = problem(signal, 1).whitened(STFT).spectrogram.transpose(0, 2, 1)
    solver = PDSBSS(
        prox_penalty=lambda z, step_size: prox.l21(z, step_size, axis2=1),
        relaxation=1.75,
        record_loss=False,
        scale_restoration=False,
    )
    solver(mixture.astype(complex, order="C") / np.sqrt(mixture.shape[2]), n_iter=1)
    return lambda: [solver.update_once() for _ in range(ITERATIONS)]


def bare_ffts(signal: Signal) -> Rival:
    """Run only the four FFT passes of a consistent iteration, on one thread."""
    spectrogram: Array = STFT.analyse(signal)
    frames = np.fft.irfft(spectrogram, norm="ortho")

    def run() -> None:
        for _ in range(2 * ITERATIONS):
            np.fft.irfft(spectrogram, norm="ortho", out=frames)
            np.fft.rfft(frames, norm="ortho", out=spectrogram)

    return run


@click.command(help=__doc__)
@click.option("--rounds", default=15, show_default=True)
def main(rounds: int) -> None:
    """Print the table."""
    keep_freed_memory()
    headings = "channels | method | ms | speed over ssspy | time over FFTs | `cbss.pds` over this"
    click.echo(f"{machine()}\n\n| {headings} |\n{'|---' * 6}|")
    for channels in (2, 3):
        images = scene(sources=channels, microphones=channels, seconds=10, rate=RATE, seed=0)
        signal = images.sum(axis=0).astype(np.float32)
        rivals = {"ssspy, plain": theirs(signal), "four bare FFT passes": bare_ffts(signal)}
        names = [*rivals, *RUNS]
        for name, (consistent, threads) in RUNS.items():
            rivals[name] = ours(signal, consistent=consistent, threads=threads)
            rivals[f"public {name}"] = public(signal, consistent=consistent, threads=threads)
        seconds = race(rivals, rounds)
        peer, floor = seconds["ssspy, plain"], seconds["four bare FFT passes"]
        for name in names:
            time = seconds[name]
            over_floor = f"{time / floor:.2f}×" if name.startswith("consistent") else ""
            through_api = f"{seconds[f'public {name}'] / time:.2f}×" if name in RUNS else ""
            speed = f"{1000 * time / ITERATIONS:.2f} | {peer / time:.2f}×"
            click.echo(f"| {channels} | {name} | {speed} | {over_floor} | {through_api} |")


if __name__ == "__main__":
    main()
