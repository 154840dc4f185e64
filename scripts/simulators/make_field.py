"""Make fresh recordings as people really make them, for `bench_field.py`.

    python -m scripts.simulators.make_field voices/ -o more/ --seed 1 [--group meeting]

VOICES holds one dry WAV file for each talker. Needs pyroomacoustics, from the `peers` extra.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import click
import numpy as np
import soundfile
from numpy.random import Generator
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter, resample_poly

from cbss.signal import Array
from scripts.simulators.damage import DAMAGE
from scripts.simulators.rooms import RATE, Room, read_excerpt, take_turns


@dataclass
class Made:
    """A mixture (microphone, sample), its references (talker, sample), and what is special."""

    name: str
    mixture: Array
    references: Array
    about: str = ""
    files: list[Array] = field(default_factory=list)  # In place of the mixture, if any.


@dataclass
class Studio:
    """Draws voices, rooms and noise."""

    paths: list[Path]
    rng: Generator

    def voices(self, count: int, seconds: float, *, turns: bool) -> Array:
        """Return different voices at unequal levels."""
        chosen = self.rng.permutation(len(self.paths))[:count]
        length = round(seconds * RATE)
        voices = np.array([read_excerpt(self.paths[n], length, self.rng) for n in chosen])
        voices *= 10 ** (self.rng.uniform(-4, 4, (count, 1)) / 20)
        return take_turns(voices, self.rng) if turns else voices

    def layout(self, talkers: int, microphones: int) -> tuple[Room, Array, Array]:
        """Return a room, seats a metre or two away, and an array 6 to 40 cm wide."""
        room, rng = Room.random(self.rng), self.rng
        ring = 2 * np.pi * np.arange(microphones) / microphones
        spread = np.pi * (np.arange(talkers) + rng.uniform(0.2, 0.8, talkers)) / talkers
        seats = room.around(rng.uniform(0.8, 1.8, talkers), spread)
        return room, seats, room.around(rng.choice([0.03, 0.05, 0.1, 0.2]), ring)

    def noisy(self, images: Array, room: Room, microphones: Array, snr: float) -> Array:
        """Return the images' sum, with babble or a rumble from all corners, and some hiss."""
        mixture, rng = images.sum(axis=0), self.rng
        dry = lfilter([1], [1, -0.9], rng.normal(size=(6, mixture.shape[1])))
        if rng.random() < 0.5:
            dry = [self.voices(4, dry.shape[1] / RATE, turns=False).sum(axis=0) for _ in dry]
        corners = room.size * np.abs(rng.integers(2, size=(6, 3)) - rng.uniform(0.03, 0.15, (6, 3)))
        noise = np.sum([room.hear(*s, microphones) for s in zip(dry, corners, strict=True)], axis=0)
        noise = noise / noise.std() + rng.normal(0, 0.05, noise.shape)
        return mixture + noise * mixture.std() * 10 ** (-snr / 20)

    def array(self, talkers: int, count: int, seconds: float, snr: float, *, turns: bool) -> Made:
        """Record still talkers with `count` microphones."""
        room, seats, microphones = self.layout(talkers, count)
        placed = zip(self.voices(talkers, seconds, turns=turns), seats, strict=True)
        images = np.array([room.hear(voice, seat, microphones) for voice, seat in placed])
        mixture = self.noisy(images, room, microphones, snr)
        return Made(f"{talkers}_at_{count}", mixture, images[:, 0], f"noise at {snr:.0f} dB")

    def sway(
        self, room: Room, voice: Array, seat: Array, microphones: Array, reach: float
    ) -> Array:
        """Return the image of a talker who moves to and fro by `reach` metres."""
        angle, phase = self.rng.uniform(0, 2 * np.pi, 2)
        step = reach * np.array([np.cos(angle), np.sin(angle), 0])
        seconds = self.rng.uniform(3, 8) if reach < 0.2 else len(voice) / RATE
        way = 0.5 + 0.5 * np.sin(2 * np.pi * np.arange(len(voice)) / RATE / seconds + phase)
        return room.follow(voice, np.array([seat - step, seat + step]), way, microphones)

    def table(self, talkers: int, sway: float = 0) -> Made:
        """Record a podcast: a microphone before each talker, at unequal gains."""
        room, rng = Room.random(self.rng), self.rng
        angles = 2 * np.pi * (np.arange(talkers) + rng.uniform(-0.15, 0.15, talkers)) / talkers
        radius = rng.uniform(0.6, 1)
        microphones = room.around(radius - rng.uniform(0.12, 0.3, talkers), angles)
        placed = zip(self.voices(talkers, 30, turns=True), room.around(radius, angles), strict=True)
        images = np.array([self.sway(room, *one, microphones, sway) for one in placed])
        gains = 10 ** (rng.uniform(-4, 4, (talkers, 1)) / 20)
        mixture = gains * self.noisy(images, room, microphones, 40)
        name = f"{talkers}_{'swaying' if sway else 'still'}"
        return Made(name, mixture, gains * np.einsum("mms->ms", images))


def meeting(studio: Studio) -> Iterator[Made]:
    """Talkers take turns, mostly with microphones to spare."""
    for talkers, count in ((1, 3), (2, 2), (2, 4), (3, 3), (3, 6), (4, 5), (2, 6)):
        yield studio.array(talkers, count, 30, studio.rng.uniform(15, 25), turns=True)


def noisy(studio: Studio) -> Iterator[Made]:
    """Two talkers at once, in loud noise."""
    for count in (2, 3, 4, 6):
        yield studio.array(2, count, 12, studio.rng.uniform(5, 10), turns=False)


def crowded(studio: Studio) -> Iterator[Made]:
    """More talkers than microphones."""
    for talkers, count, turns in ((3, 2, False), (3, 2, True), (4, 2, True), (4, 3, False)):
        yield studio.array(talkers, count, 30 if turns else 12, 30, turns=turns)


def close_mics(studio: Studio) -> Iterator[Made]:
    """A microphone each."""
    for talkers, sway in ((2, 0), (3, 0), (4, 0), (2, 0.05), (3, 0.05)):
        yield studio.table(talkers, sway)


def recorders(studio: Studio) -> Iterator[Made]:
    """Each microphone on a recorder of its own."""
    for made in (studio.table(2), studio.table(3), studio.array(2, 2, 20, 30, turns=False)):
        made.name = made.name.replace("still", "phones")
        made.files = [made.mixture[0]]
        for samples in made.mixture[1:]:
            late, ppm = studio.rng.uniform(-3, 1), studio.rng.uniform(-90, 90)
            fine = resample_poly(samples, 8, 1)
            times = np.arange(late * RATE, len(samples), 1 / (1 + ppm * 1e-6))
            heard = CubicSpline(np.arange(len(fine)) / 8, fine, extrapolate=False)(times)
            hiss = studio.rng.normal(0, 1e-3 * samples.std(), len(heard))
            made.files.append(np.nan_to_num(heard) + hiss)
            made.about += f"late by {late:.4f} s at {ppm:.2f} ppm; "
        yield made


def moving(studio: Studio) -> Iterator[Made]:
    """Heads sway, a talker walks, or talkers change seats."""
    kinds = (("sway", 2), ("sway", 4), ("walk", 2), ("walk", 3))
    for kind, count in (*kinds, ("one_reseated", 2), ("both_reseated", 3), ("both_reseated", 2)):
        room, seats, microphones = studio.layout(3, count)
        seats, about = studio.rng.permutation(seats), ""
        voices = studio.voices(2, 30, turns=studio.rng.random() < 0.4)
        if kind in ("sway", "walk"):
            reaches = (0.05, 0.05) if kind == "sway" else (0, 0.4)
            placed = zip(voices, seats, reaches, strict=False)
            images = np.array([studio.sway(room, v, s, microphones, r) for v, s, r in placed])
        else:
            moment = studio.rng.uniform(11, 19)
            is_later, about = np.arange(voices.shape[1]) > moment * RATE, f"at {moment:.1f} s"
            after = (0, 2) if kind == "one_reseated" else (1, 2)
            images = np.array(
                [
                    room.hear(voices[n] * ~is_later, seats[n], microphones)
                    + room.hear(voices[n] * is_later, seats[after[n]], microphones)
                    for n in range(2)
                ]
            )
        yield Made(kind, studio.noisy(images, room, microphones, 35), images[:, 0], about)


def damaged(studio: Studio) -> Iterator[Made]:
    """One clean mixture, and a copy for each kind of damage."""
    count, turns = studio.rng.choice([2, 2, 3]), studio.rng.random() < 0.3
    clean = studio.array(count, count, 20 if turns else 12, 40, turns=turns)
    yield Made("clean", clean.mixture, clean.references)
    for name, spoil in DAMAGE.items():
        mixture, spans = spoil(clean.mixture.T, RATE, studio.rng)
        about = ", ".join(f"{start:.2f} to {stop:.2f} s" for start, stop in spans)
        yield Made(name, mixture.T, clean.references, about and f"spoiled at {about}")


GROUPS: dict[str, Callable[[Studio], Iterator[Made]]] = {
    make.__name__: make
    for make in (meeting, noisy, crowded, close_mics, recorders, moving, damaged)
}


def write_case(folder: Path, made: Made) -> None:
    """Write the audio files of one case."""
    folder.mkdir(parents=True, exist_ok=True)
    files = {f"mic_{n}": samples for n, samples in enumerate(made.files, 1)}
    gain = 0.8 / max(np.abs(made.mixture).max(), np.abs(made.references).max())
    for name, samples in {**(files or {"mix": made.mixture}), "ref": made.references}.items():
        soundfile.write(folder / f"{name}.flac", gain * samples.T, RATE, "PCM_16")


@click.command(help=__doc__)
@click.argument("voices", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("-o", "--output", required=True, type=click.Path(path_type=Path))
@click.option("--group", "groups", multiple=True, type=click.Choice(list(GROUPS)))
@click.option("--seed", default=0, show_default=True)
def main(voices: Path, output: Path, groups: tuple[str, ...], seed: int) -> None:
    """Write the cases, and add them to cases.tsv."""
    for group in groups or GROUPS:
        rng = np.random.default_rng([seed, list(GROUPS).index(group)])
        for number, made in enumerate(GROUPS[group](Studio(sorted(voices.glob("*.wav")), rng))):
            name = f"{group}/{made.name}-{seed}" + ("" if group == "damaged" else f"-{number}")
            write_case(output / name, made)
            with (output / "cases.tsv").open("a") as table:
                print(name, made.about, sep="\t", file=table)


if __name__ == "__main__":
    main()
