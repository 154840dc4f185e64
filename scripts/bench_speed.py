"""Time the whole command and the `fast` solve beside pyroomacoustics, on 10 s of audio.

    python scripts/bench_speed.py [--mixture mix.wav]

The peers only solve: their STFT is made beforehand, at a window of 256 ms and a quarter hop.
"""

import tempfile
from functools import partial
from pathlib import Path

import click
import numpy as np
import pyroomacoustics
import soundfile

import cbss
from cbss.synthesis import scene
from timing import machine, race, run_cbss

CASES = ((2, 16000), (3, 16000), (4, 16000), (8, 16000), (2, 48000))


def measure(path: Path, output: Path, rounds: int) -> str:
    """Return one row of the table."""
    samples, rate = soundfile.read(path)
    size = round(0.256 * rate)
    window = pyroomacoustics.hann(size)
    spectrogram = pyroomacoustics.transform.stft.analysis(samples, size, size // 4, win=window)
    peaks: list[float] = []
    seconds = race(
        {
            "command": lambda: peaks.append(
                run_cbss("separate", path, "-o", output, "--overwrite")
            ),
            "ilrma": partial(pyroomacoustics.bss.ilrma, spectrogram, n_iter=100),
            "fast": partial(cbss.separate, samples, rate, config="fast"),
            "auxiva": partial(pyroomacoustics.bss.auxiva, spectrogram, n_iter=50),
        },
        rounds,
    )
    command, ilrma, fast, auxiva = seconds.values()
    return (
        f"| {samples.shape[1]} | {rate / 1000:g} | {command:.2f} | {ilrma:.2f} | "
        f"{command / ilrma:.2f} | {max(peaks):.0f} | "
        f"{fast:.2f} | {auxiva:.2f} | {fast / auxiva:.2f} |"
    )


@click.command(help=__doc__)
@click.option("--mixture", type=click.Path(exists=True, path_type=Path), help="Only this file.")
@click.option("--rounds", default=7, show_default=True, help="For stereo; a third for more.")
def main(mixture: Path | None, rounds: int) -> None:
    """Print the table."""
    click.echo(
        f"{machine()}\n\n| channels | kHz | command s | ILRMA s | ratio | peak MB "
        f"| fast s | AuxIVA s | ratio |\n{'|---' * 9}|"
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if mixture:
            click.echo(measure(mixture, folder, rounds))
            return
        for channels, rate in CASES:
            images = scene(sources=channels, microphones=channels, seconds=10, rate=rate, seed=0)
            soundfile.write(folder / "mix.wav", np.sum(images, axis=0).T, rate)
            count = rounds if channels == 2 else max(rounds // 3, 1)
            click.echo(measure(folder / "mix.wav", folder, count))


if __name__ == "__main__":
    main()
