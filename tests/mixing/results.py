"""Result folders with known tracks, without the time that a separation takes."""

import json
from pathlib import Path

import numpy as np
import pyloudnorm
import soundfile

from cbss.synthesis import talker
from tests.support import RATE, ROOT

TURN, PAUSE = 4, 2  # Seconds.
UNLIMITED = ("--loudness", -30)  # The synthetic voices have far higher peaks than real ones.


def conversation(talkers=2, turns=8, rate=RATE, noise_db=-45):
    """Return muted tracks (talker, sample) with hiss in their turns, and those turns as flags."""
    rng, size = np.random.default_rng(0), (TURN + PAUSE) * rate
    tracks, speaks = np.zeros((talkers, turns * size)), np.zeros((talkers, turns * size), bool)
    for turn in range(turns):
        own, start = turn % talkers, turn * size
        voice = talker(TURN * rate, rate, 110 + 50 * own, rng)
        voice *= np.arange(len(voice)) % rate < 0.8 * rate  # Each second ends in a short pause.
        hiss = 10 ** (noise_db / 20) * rng.normal(size=len(voice))
        tracks[own, start : start + len(voice)] = 0.03 * (voice / voice.std() + hiss)
        speaks[own, start : start + len(voice)] = True
    return tracks, speaks


def write_result(tracks, rate=RATE, folder="result", music=(), **fields):
    """Write tracks as a result. `music` are the numbers of those whose channels hold music."""
    folder, log = Path(folder), json.loads((ROOT / "tests/stored/log-v1.json").read_bytes())
    folder.mkdir()
    numbers = range(1, len(tracks) + 1)
    for number, track in zip(numbers, tracks, strict=True):
        soundfile.write(folder / f"source_{number}.wav", track, rate, "PCM_24")
    log["input"] |= {"rate": rate, "channels": len(tracks), "samples": len(tracks[0])}
    log["sources"] = [{"file": f"source_{n}.wav", "microphone": n} for n in numbers]
    log["outputs"] = [{"file": source["file"]} for source in log["sources"]]
    log["channels"] = [
        {"channel": n, "role": "music" if n in music else "microphone"} for n in numbers
    ]
    (folder / "log.json").write_text(json.dumps(log | fields))
    return folder


def mixed(cli, tracks, *flags, output="episode.wav", **options):
    """Mix some tracks, and return the episode and the facts that were printed."""
    ran = cli("mix", write_result(tracks, **options), "-o", output, "--json", *flags)
    assert ran.code == 0, ran.err
    return soundfile.read(output)[0], json.loads(ran.out)


def lufs(samples, rate=RATE):
    return pyloudnorm.Meter(rate).integrated_loudness(samples)


def decibels(samples):
    return 10 * np.log10(np.mean(samples**2) + 1e-30)
