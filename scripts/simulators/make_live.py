"""Make conversations of people who move, for `bench_live.py`.

    python -m scripts.simulators.make_live voices/ -o live/ --seed 1 [--group array]

VOICES holds one dry WAV or FLAC file for each talker, six or more.
"""

import json
from dataclasses import replace
from pathlib import Path

import click
import numpy as np
import soundfile
from scipy.signal import resample_poly

from cbss.signal import Array
from scripts.simulators.conversations import Conversation, Plan, converse
from scripts.simulators.stray_sounds import STRAY_SOUNDS

RATE = 16000
PLANS = {
    "table": {
        "2": Plan(2),
        "3": Plan(3),
        "4": Plan(4),
        "leaning": Plan(2, sway=0.06),
        "late": Plan(3, joins_at=45),
    },
    "array": {
        "2_at_2": Plan(2, 2),
        "3_at_2": Plan(3, 2),
        "3_at_4": Plan(3, 4),
        "5_at_6": Plan(5, 6, seconds=90),
        "late": Plan(3, 4, joins_at=45),
        "one_sentence": Plan(3, 4, joins_at=20, says_once=True),
    },
    "many": {
        "5_at_6": Plan(5, 6, seconds=120),
        "6_at_4": Plan(6, 4, seconds=150),
        "6_at_8": Plan(6, 8, seconds=150),
    },
    "neighbours": {
        "2_at_2": Plan(2, 2, seconds=40, arc=1),
        "3_at_4": Plan(3, 4, seconds=40, arc=1.8),
        "still_at_2": Plan(2, 2, seconds=40, sway=0.005, arc=0.7),
        "still_at_6": Plan(3, 6, seconds=40, sway=0.005, arc=1.2),
    },
    "small": {
        "2_at_2": Plan(2, 2, radius=0.04, seconds=30),
        "2_at_3": Plan(2, 3, radius=0.025, seconds=30),
        "3_at_4": Plan(3, 4, radius=0.025, seconds=40),
        "heated": Plan(3, 4, radius=0.025, seconds=40, heat=0.9),
    },
    "heated": {
        "table": Plan(3, heat=0.8),
        "3_at_4": Plan(3, 4, heat=0.8),
        "4_at_6": Plan(4, 6, seconds=120, heat=0.8),
    },
    "stray": {
        f"{sound}_at_{microphones}": Plan(talkers, microphones, stray=sound)
        for sound in STRAY_SOUNDS
        for talkers, microphones in ((2, 2), (3, 4))
    },
    "roaming": {
        "new_seat": Plan(2, 2, moves_at=30),
        "new_seat_of_3": Plan(3, 4, moves_at=30),
        "walker_and_listener": Plan(2, 4, walks=True),
    },
    "lone": {
        "restless": Plan(1, 2, seconds=30, sway=0.1),
        "walker": Plan(1, 4, seconds=30, walks=True),
    },
    # Short clips with what real rooms add: loud diffuse noise, rumble and unlike microphones.
    "rough": {
        f"{name}_at_{microphones}": replace(plan, microphones=microphones, seconds=12)
        for name, plan in {
            "lone": Plan(1),
            "restless": Plan(1, sway=0.1),
            "walker": Plan(1, walks=True),
            "lone_and_machine": Plan(1, stray="machine", stray_db=0, is_steady=True),
            "lone_and_tune": Plan(1, stray="tune", stray_db=-3, is_steady=True),
            "turns": Plan(2),
            "two_at_once": Plan(2, at_once=True, sway=0.01),
            "three_at_once": Plan(3, at_once=True, sway=0.005),
        }.items()
        for microphones in (2, 4)
    },
}


def read_voice(path: Path) -> Array:
    """Return a file's first channel at `RATE`."""
    samples, rate = soundfile.read(path, always_2d=True)
    return resample_poly(samples[:, 0] - samples[:, 0].mean(), RATE, rate)


def write_case(folder: Path, made: Conversation) -> None:
    """Write the recording, each talker alone, and their turns."""
    folder.mkdir(parents=True, exist_ok=True)
    soundfile.write(folder / "mix.flac", made.mixture.T, RATE, "PCM_24")
    soundfile.write(folder / "ref.flac", made.references.T, RATE, "PCM_24")
    truth = {"own_microphones": made.is_close, "turns": made.turns}
    (folder / "truth.json").write_text(json.dumps(truth), "utf-8")


@click.command(help=__doc__)
@click.argument("voices", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("-o", "--output", required=True, type=click.Path(path_type=Path))
@click.option("--group", "groups", multiple=True, type=click.Choice(list(PLANS)))
@click.option("--seed", default=0, show_default=True)
def main(voices: Path, output: Path, groups: tuple[str, ...], seed: int) -> None:
    """Write the cases."""
    paths = sorted(path for path in voices.iterdir() if path.suffix in (".wav", ".flac"))
    for group in groups or PLANS:
        for name, plan in PLANS[group].items():
            rng = np.random.default_rng([seed, *f"{group}/{name}".encode()])
            cast = [read_voice(paths[n]) for n in rng.permutation(len(paths))[: plan.talkers]]
            noisy = replace(plan, noise_db=rng.uniform(-40, -20))
            if group == "rough":
                noise, rumble = rng.uniform(-25, -8), rng.uniform(-20, 12)
                noisy = replace(plan, noise_db=noise, rumble_db=rumble, mismatch_db=3)
            write_case(output / group / name, converse(noisy, cast, RATE, rng))


if __name__ == "__main__":
    main()
