"""What users stored with a release opens in every later one. Never edit the samples."""

import json
import shutil

import numpy as np
from scipy.signal import ShortTimeFFT, get_window

from cbss.batch.task import Request
from cbss.files import log
from cbss.files.config import load_settings
from cbss.files.log import read_receipt
from cbss.settings.schema import settings_to_plain
from cbss.synthesis import room_responses, scene, turns_of
from tests.support import ROOT, gain, hall, read_log, read_sources, snr, talkers, write

STORED = ROOT / "tests/stored"


def with_machine():
    """Return a meeting of two at 4 kHz with a machine that runs twice, and its two talkers."""
    images = scene(sources=2, microphones=2, seconds=20, rate=4000, seed=0, turns=turns_of(2, 20))
    rng, is_on = np.random.default_rng(0), np.arange(images.shape[2]) // 20000 % 2
    sound = images.std() * rng.normal(size=len(is_on)) * is_on
    responses = room_responses(np.zeros(2), 4000, rng)
    heard = np.array([np.convolve(sound, response)[: len(sound)] for response in responses])
    return (images.sum(axis=0) + heard).T, images[:, 0].T


def contains(actual, expected):
    """Compare nested values, allowing keys that later releases add."""
    if isinstance(expected, dict):
        return all(contains(actual[key], value) for key, value in expected.items())
    if isinstance(expected, list):
        return all(contains(*pair) for pair in zip(actual, expected, strict=True))
    return actual == expected


def test_a_version_1_config_keeps_its_meaning():
    expected = json.loads((STORED / "config-v1.expected.json").read_text())
    assert contains(settings_to_plain(load_settings(STORED / "config-v1.yaml")), expected)


def test_a_version_1_log_is_read_and_its_settings_are_a_config(tmp_path):
    shutil.copy(STORED / "log-v1.json", tmp_path / "log.json")
    receipt = read_receipt(tmp_path)
    assert receipt.inputs[0]["uri"] == "file:///data/mix.wav"
    assert list(receipt.outputs) == ["filter.npz", "source_1.wav", "source_2.wav"]
    settings = json.loads((tmp_path / "log.json").read_text())["settings"]
    (tmp_path / "again.yaml").write_text(json.dumps(settings))
    assert contains(settings_to_plain(load_settings(tmp_path / "again.yaml")), settings)


def test_a_result_of_a_version_1_config_stays_up_to_date():
    digest = Request(load_settings(STORED / "config-v1.yaml")).digest
    assert digest == "88edffc8fbc401fce65c5b47dc62c232a403dc3edeca965b1336002cbc681c81"


def test_a_version_2_filter_still_parts_its_meeting(cli, out):
    images = scene(sources=2, microphones=3, seconds=5, rate=2000, seed=0, turns=turns_of(2, 5))
    mixture = images.sum(axis=0).T
    cli("apply", STORED / "filter-v2.npz", write("a.wav", mixture, 2000), "-o", out)
    assert gain(read_sources(out / "a"), images[:, 0].T, mixture) > 15
    assert (out / "a/residual.wav").exists()


def test_a_version_1_filter_does_what_the_manual_says(cli, out):
    mixture = talkers()[0]
    cli("apply", STORED / "filter-v1.npz", write("a.wav", mixture, subtype="FLOAT"), "-o", out)
    with np.load(STORED / "filter-v1.npz") as saved:
        stft = ShortTimeFFT(get_window("hann", int(saved["window"])), int(saved["hop"]), 1)
        x, trust = stft.stft(mixture.T), saved["trust"][:, None]
        heard = np.einsum("fn,fnm,mft->nft", saved["mixing"][:, 0], saved["demixing"], x)
    expected = stft.istft(trust * heard + (1 - trust) * x[0] / 2, k1=len(mixture))
    np.testing.assert_allclose(read_sources(out / "a"), expected.T, atol=1e-5)


def test_a_version_3_filter_still_parts_its_meeting_by_the_turns(cli, out):
    images = scene(sources=2, microphones=3, seconds=9, rate=4000, seed=0, turns=turns_of(2, 9))
    mixture = images.sum(axis=0).T
    cli("apply", STORED / "filter-v3.npz", write("a.wav", mixture, 4000), "-o", out)
    assert gain(read_sources(out / "a"), images[:, 0].T, mixture) > 15
    assert all(source["isolation_db"] > 15 for source in read_log(out / "a")["sources"])


def test_a_version_5_filter_still_cancels_its_stray_sound(cli, out):
    mixture, truth = with_machine()
    cli("apply", STORED / "filter-v5.npz", write("a.wav", mixture, 4000), "-o", out)
    assert gain(read_sources(out / "a"), truth, mixture) > 10


def test_a_version_4_filter_still_takes_the_room_out(cli, out):
    mixture, early = hall(2, 2, rate=2000)
    cli("apply", STORED / "filter-v4.npz", write("a.wav", mixture, 2000), "-o", out)
    with np.load(STORED / "filter-v4.npz") as saved:
        np.savez("wet.npz", **{**saved, "echo_filters": 0 * saved["echo_filters"]})
    cli("apply", "wet.npz", "a.wav", "-o", "wet")
    dry, wet = (read_sources(folder).sum(axis=1) for folder in (out / "a", "wet/a"))
    assert snr(dry, early.sum(axis=1)) > snr(wet, early.sum(axis=1)) + 1.5


def test_a_version_6_filter_still_beamforms(cli, out):
    mixture, early = hall(2, 2, rate=2000)
    cli("apply", STORED / "filter-v6.npz", write("a.wav", mixture, 2000), "-o", out)
    assert "beamformer" in read_log(out / "a")["plan"]["stages"]
    assert gain(read_sources(out / "a"), early, mixture) > 5


def test_a_version_7_filter_still_parts_its_meeting(cli, out):
    images = scene(sources=2, microphones=2, seconds=9, rate=2000, seed=0, turns=turns_of(2, 9))
    mixture = images.sum(axis=0).T
    cli("apply", STORED / "filter-v7.npz", write("a.wav", mixture, 2000), "-o", out)
    assert gain(read_sources(out / "a"), images[:, 0].T, mixture) > 15


def test_a_version_2_log_is_read_whole_and_its_settings_are_a_config(tmp_path):
    stored = json.loads(shutil.copy(STORED / "log-v2.json", tmp_path / "log.json").read_bytes())
    assert contains(log.read_log(tmp_path), {k: stored[k] for k in stored if k != "format_version"})
    assert read_receipt(tmp_path).sources == ["source_1.wav", "source_2.wav"]
    (tmp_path / "again.yaml").write_text(json.dumps(stored["settings"]))
    assert contains(settings_to_plain(load_settings(tmp_path / "again.yaml")), stored["settings"])
