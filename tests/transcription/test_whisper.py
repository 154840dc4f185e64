"""The README's two commands, on spoken sentences and with the smallest real model."""

import json
import re
import shlex
import shutil
import subprocess
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

from cbss.files.labels.reading import read_labels
from tests.mixing.results import conversation, write_result
from tests.support import RATE, ROOT, with_hiss, write

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not find_spec("transformers"), reason="no transcribe extra"),
]

SENTENCES = [
    "Good morning everybody, and welcome to the meeting about the new school.",
    "Thank you very much. I think that we need more money for the garden.",
    "How many children will come to the school in the first year?",
    "About three hundred, and most of them live near the river.",
]


def spoken(text, voice):
    subprocess.run(["espeak-ng", "-v", voice, "-s", "150", "-w", "said.wav", text], check=True)
    samples, rate = soundfile.read("said.wav")
    return resample_poly(samples, RATE, rate)


@pytest.mark.skipif(not shutil.which("espeak-ng"), reason="no espeak-ng")
def test_the_readme_goes_from_a_meeting_to_its_minutes(cli):
    rng, images = np.random.default_rng(0), np.zeros((2, 4, 26 * RATE))
    rooms = 0.01 * rng.normal(size=(2, 4, 800)) * np.exp(-np.arange(800) / 200)
    rooms[0, range(4), [0, 2, 4, 6]] = rooms[1, range(4), [6, 4, 2, 0]] = 0.5
    for n, text in enumerate(SENTENCES):
        voice = spoken(text, ["en-us", "en-us+f3"][n % 2])
        for image, room in zip(images[n % 2], rooms[n % 2], strict=True):
            image[(1 + 6 * n) * RATE :][: len(voice) + 799] += np.convolve(voice, room)
    write("monday.wav", with_hiss(images, -45))

    readme = (ROOT / "README.md").read_text("utf-8")
    commands = re.search(r"^cbss (separate .*)\ncbss (transcribe .*)", readme, re.M)
    assert cli(*shlex.split(commands[1])).code == 0
    ran = cli(*shlex.split(commands[2]), "--model", "openai/whisper-tiny", "--json")
    assert ran.code == 0, ran.err
    facts = json.loads(ran.out)
    assert facts["language"] == "en"

    (turns,) = read_labels(Path(facts["output"])).recordings.values()
    assert [t.start for t in turns if t.start % 6 < 1.5] == pytest.approx([1, 7, 13, 19], abs=0.5)
    cues = re.findall(r"<v (.*?)>(.*)", Path(facts["output"]).read_text("utf-8").lower())
    names = list(dict.fromkeys(name for name, _ in cues))
    assert len(names) == 2
    for n, name in enumerate(names):
        heard = re.findall(r"\w+", " ".join(words for who, words in cues if who == name))
        said = re.findall(r"\w+", " ".join(SENTENCES[n::2]).lower())
        assert len(set(said) & set(heard)) > 0.7 * len(set(said))
        assert len(heard) < 1.2 * len(said)


def test_a_folder_that_holds_no_model_gets_one_line(cli):
    turns = [{"source": 1, "speaker": "Ann", "start": 0, "stop": 4}]
    result = write_result(conversation(turns=2)[0], segments=turns)
    cli("transcribe", result, "-o", "a.vtt", "--model", result).refused("--model", code=2)
    assert not Path("a.vtt").exists()
