"""Time and score hour-long recordings through the command.

    python -m scripts.benchmarks.bench_long VOICES podcast phones scenes [--minutes 60]

VOICES holds one dry WAV file for each talker. A recording is built from a few minutes in random
order, and scored on its first and last. The podcast needs 5 GB of temporary disk.
"""

import json
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import click
import numpy as np
import soundfile
from scipy.signal import resample_poly

from cbss.signal import Array
from cbss.signal.resampling import resample
from scripts.benchmarks.timing import machine, run_cbss
from scripts.scoring.field import sdr
from scripts.simulators.make_field import Studio
from scripts.simulators.rooms import RATE, Room

CLIP_SECONDS = 30


def table(studio: Studio, talkers: int, clips: int) -> Array:
    """Return the images (clip, talker, microphone, sample) of people at close microphones."""
    room, angles = Room.random(studio.rng), 2 * np.pi * np.arange(talkers) / talkers
    voices = studio.voices(talkers, clips * CLIP_SECONDS, turns=True)
    seats, microphones = room.around(0.8, angles), room.around(0.58, angles + 0.1)
    images = np.array([room.hear(*one, microphones) for one in zip(voices, seats, strict=True)])
    return np.stack(np.split(0.3 * images / np.abs(images).max(), clips, axis=2)).astype("f")


def write(path: Path, clips: Iterable[Array], rate: int, channels: int) -> Path:
    """Write clips (channel, sample) one after another, with a little hiss."""
    rng = np.random.default_rng(0)
    with soundfile.SoundFile(path, "w", rate, channels, "PCM_16") as file:
        for clip in clips:
            file.write(clip.T + 1e-4 * rng.standard_normal(clip.shape[::-1], np.float32))
    return path


def run(folder: Path, truths: dict[int, Array], *arguments: object) -> str:
    """Separate, and score the clips whose talkers `truths` has by their place."""
    started = time.perf_counter()
    peak = run_cbss("separate", *arguments, "-o", folder / "out")
    seconds = time.perf_counter() - started
    (result,) = (folder / "out").iterdir()
    log, scores = json.loads((result / "log.json").read_text("utf-8")), []
    for place, truth in truths.items():
        size = truth.shape[1]
        outputs = [
            soundfile.read(result / s["file"], size, place * size)[0] for s in log["sources"]
        ]
        matrix = sdr(np.array(outputs), truth.astype(float))[truth.any(axis=1)]
        scores.append(f"{matrix.max(axis=1).round(1)} in files {matrix.argmax(axis=1) + 1}")
    return (
        f"{seconds:.0f} s, {log['input']['seconds'] / seconds:.0f}× real time, {peak:.0f} MB, "
        f"{log['timings']}; SDR {', then '.join(scores)}; {log['notes']} {log['warnings']}"
    )


def podcast(studio: Studio, count: int, folder: Path) -> str:
    """Four microphones at 48 kHz. The last talker says nothing before the last sixth."""
    images = resample_poly(table(studio, 4, 4), 3, 1, axis=3).astype("f")
    order = studio.rng.integers(len(images), size=count)
    clips = (images[n, : 3 + (at >= count * 5 / 6)].sum(axis=0) for at, n in enumerate(order))
    first, last = (np.einsum("mms->ms", images[order[at]]) for at in (0, -1))
    truths = {0: first[:3], count - 1: last}
    return run(folder, truths, write(folder / "mix.wav", clips, 3 * RATE, 4), "-c", "podcast")


def phones(studio: Studio, count: int, folder: Path) -> str:
    """One starts a minute early, runs 100 ± 2 ppm fast, and loses 40 ms half way."""
    images = table(studio, 2, 12)
    order = studio.rng.integers(len(images), size=count + 2)
    first, second = (images[order].sum(axis=1)[:, [n]] for n in (0, 1))
    times = np.array_split(np.arange(second.size) / RATE, 8 * count)
    half = count * CLIP_SECONDS / 2
    places = (RATE * (t * (1 - 1e-4) + 6e-4 * np.sin(t / 300) + 0.04 * (t > half)) for t in times)
    write(folder / "b.wav", resample(second, 1, places, 1), RATE, 1)
    write(folder / "a.wav", first[2:], RATE, 1)
    write(folder / "one_clock.wav", np.concatenate([first, second], axis=1)[2:], RATE, 2)
    truths = {at: np.einsum("mms->ms", images[order[at + 2]]) for at in (0, count - 2)}
    files = ("--merge", folder / "a.wav", folder / "b.wav", "--timeline", "first")
    apart = run(folder / "apart", truths, *files, "-c", "podcast")
    return (
        f"{apart}\n  on one clock: {run(folder, truths, folder / 'one_clock.wav', '-c', 'podcast')}"
    )


def scenes(studio: Studio, count: int, folder: Path) -> str:
    """Two talkers at a stereo pair, one of whom changes seat ten times."""
    room, seats, microphones = studio.layout(5, 2)
    voices = studio.voices(2, 4 * CLIP_SECONDS, turns=False)
    images = np.array([[room.hear(voice, seat, microphones) for seat in seats] for voice in voices])
    images = np.stack(np.split(0.3 * images / np.abs(images).max(), 4, axis=3)).astype("f")
    places = [[0, 2]]
    for change in range(10):
        places.append(list(places[-1]))
        places[-1][change % 2] = studio.rng.choice(sorted(set(range(5)) - set(places[-2])))
    chosen = [(studio.rng.integers(4), [0, 1], places[11 * at // count]) for at in range(count)]
    truths = {at: images[chosen[at]][:, 0] for at in (0, count // 3, count // 2, count - 1)}
    path = write(folder / "mix.wav", (images[one].sum(axis=0) for one in chosen), RATE, 2)
    return run(folder, truths, path, "--follow")


KINDS: dict[str, Callable[[Studio, int, Path], str]] = {
    kind.__name__: kind for kind in (podcast, phones, scenes)
}


@click.command(help=__doc__)
@click.argument("voices", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("kinds", nargs=-1, type=click.Choice(list(KINDS)))
@click.option("--minutes", default=60, show_default=True)
def main(voices: Path, kinds: tuple[str, ...], minutes: int) -> None:
    """Print one line for each kind."""
    click.echo(machine())
    for kind in kinds or KINDS:
        studio = Studio(sorted(voices.glob("*.wav")), np.random.default_rng(0))
        with tempfile.TemporaryDirectory() as folder:
            click.echo(f"{kind}: {KINDS[kind](studio, minutes * 60 // CLIP_SECONDS, Path(folder))}")


if __name__ == "__main__":
    main()
