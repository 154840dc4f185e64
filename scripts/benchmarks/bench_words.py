"""Word error of a speech recogniser on the tracks of simulated meetings.

    python -m scripts.benchmarks.bench_words CASE... [--flags "-c transcribe"] [--peer NAME]

It needs the extras `transcribe` and `test`. A CASE is a folder at 16 kHz
with `mix.flac`, `truth.json`, and `early.flac`: each talker alone with 50 ms of the room. A peer's
tracks (talker, sample) are in its `NAME.npy`. All tracks are cut by the true turns. The reference
is model-labelled: what the same recogniser hears in `early.flac`. So only compare the columns.
"""

import json
import re
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import click
import numpy as np
import soundfile
from meeteval.wer import siso_word_error_rate

from cbss.signal import Array
from scripts.benchmarks.timing import run_cbss

_RATE, _PIECE_SECONDS, _AFTER_SECONDS = 16000, 20, 0.1


def separated(case: Path, flags: str, early: Array) -> Array:
    """Return the track that cbss makes of each talker."""
    with tempfile.TemporaryDirectory() as folder:
        run_cbss("separate", case / "mix.flac", "-o", folder, *flags.split())
        tracks = np.array([soundfile.read(path)[0] for path in Path(folder).glob("mix/source_*")])
    return tracks[(np.abs(early @ tracks.T) / np.linalg.norm(tracks, axis=1)).argmax(axis=1)]


def pieces(case: Path, length: int) -> Iterator[tuple[int, Array]]:
    """Yield each talker, with the samples of their turns in pieces that a recogniser takes."""
    for talker, turns in enumerate(json.loads((case / "truth.json").read_bytes())["turns"]):
        is_own = np.zeros(length, bool)
        for start, stop in turns:
            is_own[round(start * _RATE) : round((stop + _AFTER_SECONDS) * _RATE)] = True
        if count := -(-is_own.sum() // (_PIECE_SECONDS * _RATE)):
            yield from ((talker, own) for own in np.array_split(np.flatnonzero(is_own), count))


def recogniser(model: str) -> Callable[[Array], str]:
    """Return a function from sound to its words, in lower case and without punctuation."""
    from transformers import pipeline

    hear = pipeline("automatic-speech-recognition", model, device="cpu")
    options = {"generate_kwargs": {"language": "en", "num_beams": 1}} if "whisper" in model else {}

    def words(sound: Array) -> str:
        text = hear(np.float32(sound / np.abs(sound).max()), **options)["text"]
        return " ".join(re.findall(r"[\w']+", text.lower()))

    return words


@click.command(help=__doc__)
@click.argument("cases", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--flags", "all_flags", multiple=True, default=["-c transcribe"], show_default=True)
@click.option("--peer", "peers", metavar="NAME", multiple=True)
@click.option("--model", default="facebook/wav2vec2-base-960h", show_default=True)
def main(
    cases: tuple[Path, ...], all_flags: tuple[str, ...], peers: tuple[str, ...], model: str
) -> None:
    """Print the table."""
    words, names = recogniser(model), (*all_flags, *peers)
    click.echo(f"| | words | {' | '.join(names)} |\n{'|---' * (len(names) + 2)}|")
    for case in cases:
        early = soundfile.read(case / "early.flac", always_2d=True)[0].T
        systems = [separated(case, flags, early) for flags in all_flags]
        systems += [np.load(case / f"{peer}.npy") for peer in peers]
        errors, total = np.zeros(len(systems)), 0
        for piece in pieces(case, early.shape[1]):
            right = words(early[piece])
            count = len(right.split())
            scores = (siso_word_error_rate(right, words(tracks[piece])) for tracks in systems)
            errors += [min(score.errors, count) for score in scores]  # Whisper may loop.
            total += count
        click.echo(f"| {case} | {total} | {' | '.join(f'{100 * e / total:.1f}' for e in errors)} |")


if __name__ == "__main__":
    main()
