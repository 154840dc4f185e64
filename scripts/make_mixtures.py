"""Mix dry recordings in random simulated rooms, to check that a gain is general.

    python scripts/make_mixtures.py voices/ -o more/speech3 --sources 3 --cases 8

Each case is a folder with `mix.wav` and `ref.flac`, as `bench_quality.py` reads them.
Needs pyroomacoustics, from the `peers` extra.
"""

from pathlib import Path

import click
import numpy as np
import pyroomacoustics
import soundfile
from scipy.signal import resample_poly

RATE = 16000
NOISE_DB = -45  # A good microphone in a quiet room, relative to the mixture.


def read_excerpt(path: Path, length: int, rng: np.random.Generator) -> np.ndarray:
    """Return a random mono excerpt at `RATE`, with unit power."""
    samples, rate = soundfile.read(path, always_2d=True)
    mono = resample_poly(samples.mean(axis=1), RATE, rate)
    start = rng.integers(max(len(mono) - length, 0) + 1)
    excerpt: np.ndarray = np.resize(mono[start:], length)
    return np.asarray(excerpt / excerpt.std())


def on_circle(centre: np.ndarray, radius: np.ndarray | float, angles: np.ndarray) -> np.ndarray:
    """Return (3, point) positions in the horizontal plane through `centre`."""
    directions = np.array([np.cos(angles), np.sin(angles), np.zeros_like(angles)])
    return np.asarray(centre[:, None] + radius * directions)


def record(dry: list[np.ndarray], microphones: int, rng: np.random.Generator) -> np.ndarray:
    """Return the images (source, microphone, sample) of `dry` in a random room."""
    size = rng.uniform([5, 4.5, 2.5], [9, 7, 3.5])
    absorption, order = pyroomacoustics.inverse_sabine(rng.uniform(0.2, 0.45), size)
    room = pyroomacoustics.ShoeBox(
        size, fs=RATE, materials=pyroomacoustics.Material(absorption), max_order=order
    )
    centre = size / 2 + rng.uniform(-0.3, 0.3, 3)
    ring = 2 * np.pi * np.arange(microphones) / microphones
    room.add_microphone_array(on_circle(centre, float(rng.choice([0.03, 0.05, 0.1, 0.2])), ring))
    spread = np.pi * (np.arange(len(dry)) + rng.uniform(0.2, 0.8, len(dry))) / len(dry)
    places = on_circle(centre, rng.uniform(0.8, 1.8, len(dry)), spread)
    for signal, place in zip(dry, places.T, strict=True):
        room.add_source(place, signal=signal * 10 ** (rng.uniform(-3, 3) / 20))
    return np.asarray(room.simulate(return_premix=True)[..., : len(dry[0])])


@click.command(help=__doc__)
@click.argument("dry", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("-o", "--output", required=True, type=click.Path(path_type=Path))
@click.option("--sources", default=2, show_default=True)
@click.option("--microphones", type=int, help="Default: as many as sources.")
@click.option("--cases", default=8, show_default=True)
@click.option("--seconds", default=10.0, show_default=True)
@click.option("--seed", default=0, show_default=True)
def main(
    dry: Path,
    output: Path,
    sources: int,
    microphones: int | None,
    cases: int,
    seconds: float,
    seed: int,
) -> None:
    """Write the cases."""
    rng = np.random.default_rng(seed)
    paths = sorted(dry.glob("*.wav"))
    if len(paths) < sources:
        raise click.UsageError(f"{dry} holds {len(paths)} WAV files; {sources} are needed")
    for case in range(cases):
        chosen = rng.permutation(len(paths))[:sources]
        excerpts = [read_excerpt(paths[index], round(seconds * RATE), rng) for index in chosen]
        images = record(excerpts, microphones or sources, rng)
        mixture = images.sum(axis=0)
        mixture += rng.normal(0, mixture.std() * 10 ** (NOISE_DB / 20), mixture.shape)
        gain = 0.7 / max(np.abs(mixture).max(), np.abs(images).max())
        folder = output / f"{dry.name}_{seed}_{case}"
        folder.mkdir(parents=True, exist_ok=True)
        soundfile.write(folder / "mix.wav", gain * mixture.T, RATE, "PCM_16")
        soundfile.write(folder / "ref.flac", gain * images[:, 0].T, RATE, "PCM_16")


if __name__ == "__main__":
    main()
