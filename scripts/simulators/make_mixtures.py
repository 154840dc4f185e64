"""Mix dry recordings in random simulated rooms, to check that a gain is general.

    python -m scripts.simulators.make_mixtures voices/ -o more/speech3 --sources 3 --cases 8

Each case is a folder with `mix.wav` and `ref.flac`, as `bench_quality.py` reads them.
Needs pyroomacoustics, from the `peers` extra.
"""

from pathlib import Path

import click
import numpy as np
import soundfile

from scripts.simulators.make_field import Studio
from scripts.simulators.rooms import RATE

NOISE_DB = -45  # A good microphone in a quiet room, relative to the mixture.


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
        studio = Studio(paths, rng)
        room, seats, array = studio.layout(sources, microphones or sources)
        placed = zip(studio.voices(sources, seconds, turns=False), seats, strict=True)
        images = np.array([room.hear(sound, seat, array) for sound, seat in placed])
        mixture = images.sum(axis=0)
        mixture += rng.normal(0, mixture.std() * 10 ** (NOISE_DB / 20), mixture.shape)
        gain = 0.7 / max(np.abs(mixture).max(), np.abs(images).max())
        folder = output / f"{dry.name}_{seed}_{case}"
        folder.mkdir(parents=True, exist_ok=True)
        soundfile.write(folder / "mix.wav", gain * mixture.T, RATE, "PCM_16")
        soundfile.write(folder / "ref.flac", gain * images[:, 0].T, RATE, "PCM_16")


if __name__ == "__main__":
    main()
