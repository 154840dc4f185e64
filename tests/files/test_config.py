from dataclasses import replace

import pytest

from cbss import ConfigError
from cbss.files.config import load_settings, presets

TEXT = "# déjà vu\nseed: 3  # a comment\nstages:\n  - method: pds\n    alpha: 1.5\n"
BOMB = "a: &a [x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"{new}: &{new} [{', '.join(['*' + old] * 9)}]\n"
    for old, new in zip("abcdefghi", "bcdefghij", strict=True)
)


@pytest.fixture
def load(tmp_path):
    def run(content):
        path = tmp_path / "mine.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_settings(str(path))

    return run


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_any_editors_encoding_is_read(load, encoding, newline):
    settings = load(TEXT.replace("\n", newline).encode(encoding))
    assert (settings.seed, settings.stages[0].alpha) == (3, 1.5)


@pytest.mark.parametrize("text", ["", "\n", "# nothing\n", "---\n", "{}", "\ufeff"])
def test_an_empty_file_is_the_default(load, text):
    assert load(text) == load_settings("linear")


def test_values_are_read_as_meant(load):
    settings = load(
        "Ref-Mic: 010\nguard: off\nstages:\n- method: IVA\n- method: pds\n  tolerance: 1e-3\n"
        '  iterations: 2000.0\n  consistent: yes\n  model: {name: ICA, lambda: "0.1"}\n'
    )
    first, last = settings.stages
    assert (settings.ref_mic, settings.guard, first.name) == (10, False, "iva")
    assert (last.tolerance, last.iterations, last.consistent) == (0.001, 2000, True)
    assert (last.model.name, last.model.lambda_) == ("ica", 0.1)


def test_pasted_spaces_and_wide_letters_are_read(load):
    assert load("seed:\u00a0\uff13").seed == 3


def test_a_harmless_alias_is_read(load):
    first, second = load("stages: [&same {method: iva, iterations: 2}, *same]").stages
    assert first == second


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("windwo: 512", "'windwo'; did you mean 'window'"),
        ("stages: [{method: pds, alpah: 1}]", "stage 1: .*did you mean 'alpha'"),
        ("stages: [{method: ilmra}]", "did you mean 'ilrma'"),
        ("stages: [{iterations: 3}]", "needs a method"),
        ("stages: iva", "must be a list"),
        ("seed: 1\nseed: 2", "line 2: duplicate key 'seed'"),
        ("seed: [1]", "seed must be a whole number"),
        ("seed:", "seed must be a whole number"),
        ("iterations: 2.5", "iterations must be a whole number"),
        ("iterations: -1", "iterations must be from 1"),
        ("guard: maybe", "true or false"),
        ("tolerance: 0,1", "tolerance must be a number such as 0.1, not '0,1'"),
        ("model: {name: ica, lambda: 0,1}", "model: unknown key '1'"),
        ("stages:\n\t- method: iva", "line 2: .*tabs"),
        ("seed: 1\n---\nseed: 2", "line 2"),
        ("- iva", "key: value"),
        ("seed: !!python/object/apply:os.getpid []", "line 1: tags"),
        (BOMB, "aliases"),
        ("stages: &loop [*loop]", "aliases"),
        ("#" * 10**6, "too large"),
        ("[" * 5000, "nested too deeply"),
        (b"RIFF\x00\x01\x02", "characters"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_config_is_refused_by_file_and_place(load, text, words):
    with pytest.raises(ConfigError, match=f"mine.yaml: .*{words}"):
        load(text)


@pytest.mark.parametrize("preset", presets())
def test_a_file_starts_from_its_base(load, preset):
    assert load(f"seed: 3\nbase: {preset.upper()}") == replace(load_settings(preset), seed=3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("base: meting", "unknown base preset 'meting'; did you mean 'meeting'"),
        ("base: mine.yaml", "unknown base preset"),
        ("base: [fast]", "unknown base preset"),
        ("bsae: fast", "did you mean 'base'"),
    ],
)
def test_a_wrong_base_is_explained(load, text, words):
    with pytest.raises(ConfigError, match=words):
        load(text)


def test_a_missing_config_and_an_unknown_preset_are_told_apart():
    with pytest.raises(ConfigError, match="No such file"):
        load_settings("missing.yaml")
    with pytest.raises(ConfigError, match="did you mean 'fast'"):
        load_settings("fsat")


def test_the_promised_presets_exist():
    promised = {
        "default",
        "auto",
        "linear",
        "fast",
        "auxiva",
        "ilrma",
        "hva",
        "paper-ica",
        "paper-iva",
    }
    assert promised <= set(presets())
