"""Measure batches and long recordings through the command.

    python -m scripts.benchmarks.bench_batch CASE [--hours 1 --hours 10]

CASE is a folder with a short `mix.wav` and its `ref.flac`. Long recordings repeat it after five
silent minutes; an hour of 16 kHz stereo needs about 0.5 GB of temporary disk.
"""

import shutil
import tempfile
import time
from functools import partial
from pathlib import Path

import click
import numpy as np
import soundfile

import cbss
from scripts.benchmarks.timing import machine, race, run_cbss
from scripts.scoring.corpus import Case, corpus_cases

SILENT_SECONDS = 300


def copies(mixture: Path, folder: Path, count: int) -> Path:
    """Fill a folder with copies of a file."""
    folder.mkdir()
    for number in range(count):
        shutil.copy(mixture, folder / f"{number}.wav")
    return folder


def jobs(mixture: Path, folder: Path) -> str:
    """Compare two jobs with one single-threaded job."""
    run = partial(run_cbss, "separate", copies(mixture, folder / "in", 16), "-o", folder / "out")
    seconds = race({"one": partial(run, "--threads", 1), "two": partial(run, "--jobs", 2)}, 3)
    one, two = seconds.values()
    return f"16 files: {one:.1f} s on one thread, {two:.1f} s with two jobs, {one / two:.2f}×"


def skipping(mixture: Path, folder: Path) -> str:
    """Compare skipping 1,000 finished inputs with separating two."""
    many = ("separate", copies(mixture, folder / "many", 1000), "-o", folder / "done", "-c", "fast")
    run_cbss(*many, "--jobs", 2)
    two = ("separate", copies(mixture, folder / "two", 2), "-o", folder / "out")
    rivals = {"skip": partial(run_cbss, *many, "--skip-existing"), "two": partial(run_cbss, *two)}
    skip, separate = race(rivals, 3).values()
    return f"Skipping 1,000: {skip:.2f} s. Separating two: {separate:.2f} s."


def long_recording(case: Case, hours: float, folder: Path) -> str:
    """Separate a long file, and score its last repeat against the clip alone."""
    length = len(case.mixture)
    repeats = max(round((hours * 3600 - SILENT_SECONDS) * case.rate / length), 1)
    with soundfile.SoundFile(folder / "long.wav", "w", case.rate, case.mixture.shape[1]) as file:
        file.write(np.zeros((SILENT_SECONDS * case.rate, file.channels)))
        for _ in range(repeats):
            file.write(case.mixture)
        duration = file.frames / case.rate
    started = time.perf_counter()
    peak = run_cbss("separate", folder / "long.wav", "-o", folder, "--sources", case.sources)
    seconds = time.perf_counter() - started
    tail = [soundfile.read(path, start=-length)[0] for path in folder.glob("long/source_*")]
    clip = cbss.separate(case.mixture, case.rate, sources=case.sources).sources
    long_sdr, clip_sdr = (
        cbss.evaluate(sources, case.references).sdr.mean() for sources in (np.transpose(tail), clip)
    )
    return (
        f"{hours:g} h: {seconds:.1f} s, {duration / seconds:.0f}× real time, {peak:.0f} MB, "
        f"SDR {long_sdr:.1f} dB (the clip alone: {clip_sdr:.1f})"
    )


@click.command(help=__doc__)
@click.argument("case", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--hours", multiple=True, default=[1.0], show_default=True)
def main(case: Path, hours: tuple[float, ...]) -> None:
    """Print one line per measurement."""
    click.echo(machine())
    steps = [partial(long_recording, corpus_cases(case)[0], duration) for duration in hours]
    for step in (*steps, partial(jobs, case / "mix.wav"), partial(skipping, case / "mix.wav")):
        with tempfile.TemporaryDirectory() as folder:
            click.echo(step(Path(folder)))


if __name__ == "__main__":
    main()
