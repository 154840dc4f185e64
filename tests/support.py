"""Small mixtures, and ways to run the command."""

import io
import json
import subprocess
import sys
import time
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import psutil
import pytest
import soundfile
from scipy.signal import fftconvolve

import cbss
from cbss.files.config import load_settings
from cbss.recording.first_pass import first_pass
from cbss.recording.selection import select_excerpts
from cbss.recording.stream import ArrayStream
from cbss.settings.schema import settings_to_plain
from cbss.signal.smoothing import moving_average
from cbss.synthesis import scene, talker, turns_of
from scripts.simulators.conversations import converse

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
RATE = 16000
COMMAND = [sys.executable, "-m", "cbss"]
SLOW = ("-c", "paper-iva", "--iterations", 400)

needs_posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows or Wine lacks this")
needs_shared = pytest.mark.skipif(not (SHARED / "corpus").is_dir(), reason="no ../shared data")


@cache
def _scene(sources, microphones, seconds, rate, seed):
    return scene(sources=sources, microphones=microphones, seconds=seconds, rate=rate, seed=seed)


def talkers(sources=2, microphones=None, seconds=1.5, rate=RATE, seed=0):
    """Return a mixture (sample, microphone) and its references (sample, source)."""
    images = _scene(sources, microphones or sources, seconds, rate, seed)
    return images.sum(axis=0).T, images[:, 0].T.copy()


@cache
def meeting(sources, microphones, seconds=12, seed=0, close=False):
    """Return the images (source, microphone, sample) of talkers who take turns."""
    turns = turns_of(sources, seconds)
    options = {"seconds": seconds, "rate": RATE, "seed": seed, "turns": turns, "close": close}
    return scene(sources=sources, microphones=microphones, **options)


@cache
def alive(plan, seed=0):
    """Return a conversation of synthetic voices whose heads move."""
    rng = np.random.default_rng(seed)
    pitches = rng.permutation([110, 200, 150, 250])[: plan.talkers]
    return converse(plan, [talker(20 * RATE, RATE, pitch, rng) for pitch in pitches], RATE, rng)


def with_laughter(made, spans):
    """Return a close conversation's mixture. In the spans everybody repeats their loudest vowel."""
    rng, images, size = np.random.default_rng(0), made.images.copy(), 2400
    for own, image in enumerate(images):
        peak = moving_average(image[own] ** 2, size + 1).argmax()
        vowel = image[:, peak - size // 2 : peak + size // 2] * np.hanning(size)
        for start, stop in spans:
            image[:, round(start * RATE) : round(stop * RATE)] = 0
            for at in np.arange(start, stop - 0.2, rng.uniform(0.17, 0.22)):
                image[:, round(at * RATE) :][:, :size] += vowel
    return made.mixture + (images - made.images).sum(axis=0)


@cache
def hall(sources, microphones, echo=0.7, rate=RATE, seconds=14):
    """Return a mixture in a room with this `echo`, and each talker with only 50 ms of it."""
    rng, time = np.random.default_rng(0), np.arange(round(0.7 * rate)) / rate
    responses = rng.normal(size=(sources, microphones, len(time))) * 10 ** (-3 * time / echo)
    responses *= 4.5 / np.sqrt(rate)
    for own in responses:
        own[range(microphones), rng.permutation(8)[:microphones]] += 1
    voices = [talker(seconds * rate, rate, pitch, rng) for pitch in (110, 200)[:sources]]
    turns = (np.arange(seconds * rate) // (7 * rate // 2) % sources == np.c_[:sources]) * voices
    images, early = (
        fftconvolve(turns[:, None], own, axes=2)[..., : seconds * rate] / 30 / turns.std()
        for own in (responses, responses * (time < 0.05))
    )
    return with_hiss(images, -40), early[:, 0].T


def recording_of(mixture, *, is_close=False):
    """Return a mixture (channel, sample) as a recording whose channels are all microphones."""
    recording = first_pass(ArrayStream(mixture.T, RATE), None, repair=False)
    return replace(recording, excerpts=select_excerpts(recording, 60), is_close=is_close)


def with_hiss(images, decibels=-35):
    """Return the mixture (sample, microphone) of images, with hiss this far below it."""
    mixture = images.sum(axis=0).T
    return mixture + noise(*mixture.shape).real * mixture.std() * 10 ** (decibels / 20)


def with_babble(mixture, decibels):
    """Return a mixture (channel, sample) with eight far voices, which come from all sides."""
    rng, time, (channels, length) = np.random.default_rng(0), np.arange(RATE // 2), mixture.shape
    babble = sum(
        fftconvolve(
            talker(length, RATE, pitch, rng)[None],
            rng.normal(size=(channels, len(time))) * 10 ** (-3 * time / RATE / 0.7),
            axes=1,
        )[:, :length]
        for pitch in np.linspace(100, 250, 8)
    )
    return mixture + babble * mixture.std() / babble.std() * 10 ** (decibels / 20)


def snr(estimate, truth):
    return 10 * np.log10(np.sum(truth**2) / np.sum((estimate - truth) ** 2))


def quickly(preset):
    """Return a preset with the stages of `fast`."""
    stages = settings_to_plain(load_settings("fast"))["stages"]
    return settings_to_plain(load_settings(preset)) | {
        "stages": stages,
        "hedge": 0,
        "oversample": 1,
    }


def gain(estimates, references, mixture):
    return cbss.evaluate(estimates, references, mixture=mixture).sdr_improvement.mean()


def noise(*shape, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def write(path, samples=None, rate=RATE, **options):
    """Write audio, by default a short mixture, under any name."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    options.setdefault("format", path.suffix[1:].upper() or "WAV")
    with path.open("wb") as file:
        soundfile.write(file, talkers()[0] if samples is None else samples, rate, **options)
    return path


def read_sources(folder):
    paths = sorted(Path(folder).glob("source_*"))
    return np.stack([soundfile.read(io.BytesIO(path.read_bytes()))[0] for path in paths], axis=1)


def read_log(folder):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads((Path(folder) / "log.json").read_text("utf-8"), parse_constant=refuse)


def snapshot(folder):
    """Return every file under a folder, hidden ones too, with its bytes."""
    paths = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def native(path):
    """Return a path as this system prints it."""
    return str(Path(path))


def audio_in(folder):
    return {name: data for name, data in snapshot(folder).items() if not name.endswith(".json")}


def spawn(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*COMMAND, *map(str, arguments)], **pipes, **options)


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return result


def fill(count):
    return [write(f"in/{n}.wav", talkers(seed=n)[0]) for n in range(count)]


def holder_of(path, processes):
    """Return the process that has a file open, if any."""
    for process in processes:
        try:
            if any(file.path == str(path.resolve()) for file in process.open_files()):
                return process
        except psutil.NoSuchProcess:
            continue
    return None
