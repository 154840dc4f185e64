import copy
import json
import pickle

import numpy as np
import pytest
import yaml

import cbss
from cbss.files.config import presets
from cbss.methods.models import MODELS
from cbss.methods.stages import STAGES
from cbss.signal.whitening import WHITENINGS
from cbss.signal.windows import SHAPES
from tests.support import RATE, gain, meeting, talkers, with_hiss

MIX, TRUTH = talkers(seconds=3)


@pytest.mark.parametrize(
    "call",
    [
        lambda: cbss.separate(MIX, RATE, config=3),
        lambda: cbss.separate(MIX, RATE, config=["linear"]),
        lambda: cbss.separate("mix.wav", RATE),
        lambda: cbss.separate(MIX, "16k"),
        lambda: cbss.separate(MIX, RATE, threads="2"),
        lambda: cbss.separate(MIX, RATE, progress=True),
        lambda: cbss.separate(MIX, RATE, turns=3),
        lambda: cbss.evaluate("a.wav", "b.wav"),
        lambda: cbss.evaluate(TRUTH, TRUTH, mixture="mix.wav"),
        lambda: cbss.evaluate(None, TRUTH),
    ],
)
def test_an_argument_of_the_wrong_type_raises_one_of_our_errors(call):
    with pytest.raises(cbss.CbssError):
        call()


def test_every_public_name_exists():
    assert {"separate", "pds", "Stft"} < set(dir(cbss))
    assert all(hasattr(cbss, name) for name in cbss.__all__)
    assert not hasattr(cbss, "learn")


@pytest.mark.parametrize("preset", sorted(set(presets()) - {"podcast", "instruments"}))
def test_each_preset_separates_and_its_sources_sum_to_the_microphone(preset):
    mixture = TRUTH @ [[1, 0.5], [0.6, 1]]  # No room, so that even the paper's settings suffice.
    iterations = 200 if preset.startswith("paper") else None
    result = cbss.separate(mixture, RATE, config=preset, iterations=iterations)
    sources, residual = result.sources, 0 if result.residual is None else result.residual
    np.testing.assert_allclose(sources.sum(axis=1) + residual, mixture[:, 0], atol=1e-4)
    assert gain(sources, TRUTH, mixture) > 8


def test_the_projection_improves_the_default():
    on, off = (cbss.separate(MIX, RATE, consistent=flag).sources for flag in (True, False))
    assert gain(on, TRUTH, MIX) > gain(off, TRUTH, MIX) + 0.5


@pytest.mark.slow
@pytest.mark.parametrize(("sources", "microphones"), [(3, 3), (2, 4)])
def test_more_channels_separate_too(sources, microphones):
    mixture, truth = talkers(sources, microphones, seconds=6)
    assert gain(cbss.separate(mixture, RATE, sources=sources).sources, truth, mixture) > 12


@pytest.mark.parametrize("channels", [2, 3])
@pytest.mark.parametrize("config", ["linear", "ilrma"])
def test_threads_change_no_bit(config, channels):
    mixture = talkers(channels)[0]
    options = {"config": config, "iterations": 12, "window": 8192}
    one, two = (cbss.separate(mixture, RATE, threads=n, **options).sources for n in (1, 2))
    np.testing.assert_array_equal(one, two)


def test_the_seed_decides_a_random_start():
    a, b, c = (cbss.separate(MIX, RATE, config="ilrma", iterations=3, seed=s) for s in (1, 1, 2))
    assert np.array_equal(a.sources, b.sources)
    assert not np.array_equal(a.sources, c.sources)


@pytest.mark.parametrize("seed", range(4))
def test_the_loudest_source_comes_first(seed):
    sources = cbss.separate(talkers(3, seed=seed)[0], RATE, config="fast").sources
    assert np.all(np.diff(sources.std(axis=0)) <= 0)


def test_images_sum_to_every_microphone():
    result = cbss.separate(MIX, RATE, config="fast", images=True, ref_mic=2)
    np.testing.assert_allclose(result.images.sum(axis=0), MIX, atol=1e-4)
    np.testing.assert_array_equal(result.images[..., 1].T, result.sources)


def test_the_resolved_settings_repeat_the_run():
    first = cbss.separate(MIX, RATE, iterations=3)
    assert first.settings["window"] == 4096
    np.testing.assert_array_equal(
        cbss.separate(MIX, RATE, config=first.settings).sources, first.sources
    )


@pytest.mark.parametrize(
    "model", [cbss.Mask(lambda z: np.minimum(np.abs(z), 1)), cbss.Prox(lambda z, step: z / 2)]
)
def test_the_settings_of_a_run_with_a_users_model_repeat_it_and_can_be_stored(model):
    first = cbss.separate(MIX, RATE, config="paper-iva", iterations=3, model=model)
    again = cbss.separate(MIX, RATE, config=copy.deepcopy(first.settings))
    np.testing.assert_array_equal(again.sources, first.sources)

    stored = json.loads(json.dumps(first.settings))
    assert stored["stages"][0]["model"] == {"name": model.name, "function": "<lambda>"}
    assert yaml.safe_load(yaml.safe_dump(first.settings)) == stored
    assert pickle.loads(pickle.dumps(first)).settings == stored
    with pytest.raises(cbss.ConfigError, match="cannot be read from text"):
        cbss.separate(MIX, RATE, config=stored)


def test_a_mapping_starts_from_its_base():
    based = cbss.separate(MIX, RATE, config={"base": "paper-ica", "iterations": 3})
    assert based.settings == cbss.separate(MIX, RATE, config="paper-ica", iterations=3).settings


def close_microphones_and_a_remote_voice():
    room = with_hiss(meeting(2, 2, 8, close=True))
    return np.column_stack([room * [1, 0.1], talkers(seconds=8, seed=5)[1][:, 0]])


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda: MIX, {}),
        (lambda: MIX, {"config": "paper-iva", "iterations": 5, "ref_mic": 2}),
        (lambda: talkers(3)[0], {"config": "fast", "channels": [3, 1], "ref_mic": "own"}),
        (lambda: talkers(2, 4)[0], {"config": {"base": "fast", "refine": False}, "sources": 2}),
        (close_microphones_and_a_remote_voice, {"config": {"base": "podcast", "refine": False}}),
    ],
)
def test_the_demixing_of_a_linear_result_gives_its_sources(make, options):
    samples = make()
    result = cbss.separate(samples, RATE, **options)
    separated = np.einsum("fsc,ctf->stf", result.demixing, result.stft.stft(samples))
    again = result.stft.istft(separated, len(samples))
    np.testing.assert_allclose(again, result.sources, atol=1e-4 * np.abs(samples).max())


@pytest.mark.parametrize(
    ("samples", "options"),
    [
        (MIX, {"config": {"base": "fast", "refine": True}}),
        (MIX, {"config": "fast", "dereverb": True}),
        (MIX.clip(*np.quantile(MIX, [0.01, 0.99])), {"config": "fast"}),
    ],
    ids=["wiener filter", "dereverberation", "repair"],
)
def test_a_result_that_is_no_one_linear_filter_has_no_demixing(samples, options):
    result = cbss.separate(samples, RATE, **options)
    assert (result.demixing, result.stft) == (None, None)


@pytest.mark.parametrize(("config", "is_fair"), [("linear", False), ("paper-iva", True)])
def test_an_unfair_comparison_of_the_projection_gets_a_note(config, is_fair):
    shapes = set()
    model = cbss.Mask(lambda z: shapes.add(z.shape) or 0.5)
    options = {"config": config, "window": 2048, "model": model, "iterations": 1}
    on, off = (cbss.separate(MIX, RATE, consistent=flag, **options) for flag in (True, False))
    assert (len(shapes) == 1) == is_fair
    assert any("paper-iva" in note for note in off.notes) != is_fair
    assert on.notes == ()


@pytest.mark.slow
def test_a_long_run_of_the_default_comes_to_rest():
    usual, long = (cbss.separate(MIX, RATE, iterations=count) for count in (60, 400))
    assert long.trace[-1][1][-1] < 1e-6
    assert gain(long.sources, TRUTH, MIX) > gain(usual.sources, TRUTH, MIX) - 0.5


def test_a_small_hop_is_judged_by_the_window_that_the_clip_gets():
    assert cbss.separate(MIX[:RATE], RATE, config="fast", hop=32).settings["window"] == 1024


def test_a_tolerance_stops_the_loop_early():
    calls = []
    config = {"window": 512, "stages": [{"method": "pds", "tolerance": 0.01}]}
    result = cbss.separate(MIX, RATE, config=config, progress=lambda *call: calls.append(call))
    ((_, changes),) = result.trace
    assert changes[-1] < 0.01 <= min(changes[:-1])
    assert calls == [(n + 1, 2000) for n in range(len(changes))] + [(2000, 2000)]


def test_a_users_prox_or_mask_gives_the_built_in_result():
    def mask(z):
        return np.maximum(1 - 0.1 / np.maximum(np.abs(z), 1e-12), 0)

    def run(model):
        return cbss.separate(MIX, RATE, config="paper-iva", iterations=20, model=model).sources

    np.testing.assert_allclose(run(cbss.Mask(mask)), run("ica"), atol=1e-4)
    np.testing.assert_allclose(run(cbss.Prox(lambda z, step: mask(z) * z)), run("ica"), atol=1e-4)


@pytest.mark.parametrize("channels", [2, 3, 4])
@pytest.mark.parametrize("function", [lambda z: np.nan, lambda z: -50.0])
def test_divergence_is_an_error(function, channels):
    with pytest.raises(cbss.DivergenceError, match="diverged"):
        cbss.separate(talkers(channels)[0], RATE, config="paper-iva", model=cbss.Mask(function))


@pytest.mark.parametrize("model", [cbss.Mask(lambda z: z.T), cbss.Mask(lambda z: None), abs])
def test_a_broken_model_is_explained(model):
    with pytest.raises(cbss.ConfigError, match="function"):
        cbss.separate(MIX, RATE, config="paper-iva", model=model)


def odd_samples(rng):
    length, channels = int(rng.choice([0, 3, 250, 700, 1501, 2500, 2500])), int(rng.integers(1, 7))
    samples = rng.laplace(size=(length, channels))
    time = np.arange(length)[:, None]
    match rng.integers(8):
        case 0:
            samples *= rng.random(samples.shape) < 0.01
        case 1:
            samples = np.sin(time * rng.uniform(0, np.pi, channels))
        case 2:
            samples = np.sign(samples) + 5
        case 3:
            samples = np.cumsum(np.cumsum(samples, axis=0), axis=0)
        case 4:
            samples *= time * channels // max(length, 1) == np.arange(channels)
        case 5:
            return (samples * 3).astype(np.int16)
    return samples * 10.0 ** rng.choice([0, 0, 0, -12, 12, -30, 30])


def odd_config(rng):
    def stage():
        values = {"method": rng.choice([*STAGES, "pds"]), "iterations": rng.integers(1, 13)}
        values["up_to"] = rng.choice(["auto", "auto", 100, 300])
        if values["method"] == "pds":
            values |= {
                "model": rng.choice(list(MODELS)),
                "consistent": rng.random() < 0.7,
                "whitening": rng.choice(WHITENINGS),
                "stretch": rng.choice([1, 2, 3]),
                "alpha": rng.uniform(0.1, 1.99),
                "model_window_ms": rng.choice(["auto", 1, 40]),
            }
        return values

    return {
        "window": rng.choice(["auto", 16, 33, 100, "30ms"]),
        "hop": rng.choice(["25%", "50%", "90%", 7]),
        "window_shape": rng.choice(list(SHAPES)),
        "sources": rng.choice(["auto", "auto", 1, 2, 3, "detect"]),
        "ref_mic": rng.choice([1, "own"]),
        "follow": rng.random() < 0.3,
        "oversample": rng.integers(1, 4),
        "guard": rng.random() < 0.5,
        "stages": [stage() for _ in range(rng.integers(1, 4))],
    }


@pytest.mark.parametrize("seed", range(8))
def test_any_array_and_config_give_finite_sources_or_one_of_our_errors(seed):
    rng = np.random.default_rng(seed)
    separated = 0
    for _ in range(40):
        samples = odd_samples(rng)
        try:
            result = cbss.separate(samples, 1000, config=odd_config(rng), threads=1)
        except cbss.CbssError:
            continue
        assert result.sources.shape == (len(samples), len(result.microphones))
        assert np.isfinite(result.sources).all()
        assert 0 <= result.contrast <= 1
        separated += 1
    assert separated >= 8
