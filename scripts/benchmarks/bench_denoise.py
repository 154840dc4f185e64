"""Score the denoiser of `cbss mix` beside noisereduce and RNNoise.

    python -m scripts.benchmarks.bench_denoise VOICES MACHINE [--seed N]

VOICES holds dry voices, and MACHINE is a recorded noise. Each voice gets the machine or hiss, 12
or 20 dB down. The scores are wide-band PESQ, STOI, and how far a pause is below the talk.
"""

import tempfile
from collections.abc import Callable
from itertools import product
from pathlib import Path

import click
import noisereduce
import numpy as np
import soundfile
from pesq import pesq
from pyrnnoise import RNNoise
from pystoi import stoi
from scipy.signal import correlate, resample_poly

from cbss.files.finished import FinishedTrack, SourceFile
from cbss.mixing.denoising import cleaned
from cbss.signal import Array
from scripts.simulators.make_live import RATE, read_voice

_SECONDS, _PAUSE = 14, slice(int(6.5 * RATE), int(7.5 * RATE))


def by_cbss(samples: Array) -> Array:
    """Return a track as `cbss mix` cleans it."""
    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(path := Path(folder, "track.wav"), samples, RATE, "FLOAT")
        track = FinishedTrack(
            name="",
            source=1,
            kind="talker",
            files=(SourceFile(path, None),),
            has_turns=True,
            rate=RATE,
            channels=1,
            length=len(samples),
        )
        return np.hstack(list(cleaned(track, 20)))[0]


def by_rnnoise(samples: Array) -> Array:
    """Return RNNoise's result at 48 kHz, with its delay taken out."""
    wide = (resample_poly(samples, 3, 1) * 2**15).astype(np.int16)
    frames = [frame for _, frame in RNNoise(48000).denoise_chunk(wide[None], partial=True)]
    made = resample_poly(np.hstack(frames)[0] / 2**15, 1, 3)
    return np.resize(
        np.roll(made, len(samples) - 1 - correlate(made, samples).argmax()), len(samples)
    )


METHODS: dict[str, Callable[[Array], Array]] = {
    "As recorded": np.copy,
    "cbss": by_cbss,
    "noisereduce, stationary": lambda x: noisereduce.reduce_noise(x, RATE, stationary=True),
    "RNNoise": by_rnnoise,
}


@click.command(help=__doc__)
@click.argument("folder", metavar="VOICES", type=click.Path(exists=True, path_type=Path))
@click.argument("machine", type=click.Path(exists=True, path_type=Path))
@click.option("--seed", default=0, show_default=True)
def main(folder: Path, machine: Path, seed: int) -> None:
    """Print the table."""
    rng, length, voices = np.random.default_rng(seed), _SECONDS * RATE, []
    for voice in map(read_voice, sorted(folder.iterdir())):
        words = np.resize(np.roll(voice, rng.integers(len(voice))), length)
        untouched = pesq(RATE, words, by_cbss(words), "wb")
        click.echo(f"With no noise added, PESQ against the voice itself: {untouched:.2f}")
        words[6 * RATE : 8 * RATE] = 0
        voices.append(0.03 * words / words.std())
    noises = (np.resize(read_voice(machine), length), rng.normal(size=length))
    cases = [
        (voice, voice + noise / noise.std() * 0.03 * 10 ** (-down / 20))
        for voice, noise, down in product(voices, noises, (12, 20))
    ]
    click.echo("\n| | PESQ | STOI | A pause, dB |\n|---|---|---|---|")
    for name, method in METHODS.items():
        scores = [
            (
                pesq(RATE, voice, made, "wb"),
                stoi(voice, made, RATE),
                made.var() / (made[_PAUSE].var() + 1e-12),
            )
            for voice, made in ((voice, method(noisy)) for voice, noisy in cases)
        ]
        quality, clarity, ratios = np.transpose(scores)
        pause = 10 * np.log10(ratios).mean()
        click.echo(f"| {name} | {quality.mean():.2f} | {clarity.mean():.3f} | {pause:.0f} |")


if __name__ == "__main__":
    main()
