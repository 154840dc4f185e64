import pytest

from cbss import ConfigError
from cbss.files.config import load_settings, presets
from cbss.settings.schema import settings_from, settings_to_plain


def changed(preset="linear", **values):
    return settings_from(values, load_settings(preset))


@pytest.mark.parametrize("preset", presets())
def test_settings_survive_a_round_trip(preset):
    settings = load_settings(preset)
    assert settings_from(settings_to_plain(settings)) == settings


@pytest.mark.parametrize(("preset", "weight"), [("paper-ica", 0.1), ("paper-iva", 1.0)])
def test_the_paper_presets_are_the_papers(preset, weight):
    settings = load_settings(preset)
    (stage,) = settings.stages
    stft = settings.stft(16000, 160000)
    assert (stft.size, stft.hop, stft.shape, settings.stretch) == (1024, 512, "hann", 1)
    assert (stage.mu1, stage.mu2, stage.alpha, stage.iterations) == (1, 1, 1.75, 2000)
    assert (stage.model.name, stage.model.lambda_) == (preset[-3:], weight)
    assert stage.consistent
    assert (stage.tolerance, stage.model_window_ms, settings.guard) == (0, None, False)


def test_overrides_touch_only_the_last_stage_of_the_default():
    default, other = load_settings("linear"), changed(iterations=7, consistent=False)
    assert default.stages[-1].consistent
    assert other.stages[:-1] == default.stages[:-1]
    assert (other.stages[-1].iterations, other.stages[-1].consistent) == (7, False)


@pytest.mark.parametrize(
    "stage",
    [
        {"mu1": 2},
        {"mu1": 0},
        {"mu2": -1},
        {"mu1": 0.6, "mu2": 2},
        {"alpha": 2},
        {"alpha": 0},
        {"alpha": float("nan")},
    ],
)
def test_steps_outside_the_valid_range_are_refused(stage):
    with pytest.raises(ConfigError, match=f"stage 1: .*{next(iter(stage))}"):
        changed(stages=[{"method": "pds", **stage}])


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"window": 1024, "hop": 1024}, "smaller hop"),
        ({"window": 1024, "hop": 2000}, "hop"),
        ({"window": 10**9}, "window"),
        ({"window": "50%"}, "window"),
        ({"hop": "0.001%"}, "hop"),
        ({"hop": 0.25}, "25%"),
        ({"sources": 0}, "sources"),
        ({"sources": "some"}, "a whole number or detect"),
        ({"close": True}, "ref_mic"),
        ({"ref_mic": 0}, "ref_mic"),
        ({"seed": True}, "whole number"),
        ({"seed": "1e999"}, "whole number"),
        ({"stages": []}, "stages"),
        ({"stages": ["iva"], "model": "ica"}, "needs a pds stage"),
        ({"version": 2}, "upgrade"),
    ],
)
def test_impossible_settings_are_refused(values, words):
    with pytest.raises(ConfigError, match=words):
        changed(**values)


@pytest.mark.parametrize("rate", [8000, 16000, 44100, 192000])
@pytest.mark.parametrize(("seconds", "window"), [(1, 0.064), (3, 0.256), (10, 0.512)])
def test_the_automatic_window_is_a_duration_that_follows_the_length(rate, seconds, window):
    assert load_settings("linear").stft(rate, seconds * rate).size / rate == pytest.approx(
        window, 0.04
    )
