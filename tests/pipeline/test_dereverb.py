from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.signal import resample_poly

import cbss
from cbss.methods.wpe import plausible, predict
from cbss.separation.stages.base import Context
from cbss.separation.stages.wpe import Wpe
from cbss.signal.stft import TightStft
from cbss.signal.threads import Threads
from tests.support import RATE, hall, noise, quickly, read_sources, snr, write


def separate(mixture, preset, rate=RATE, **options):
    return cbss.separate(mixture, rate, config=quickly(preset), threads=1, **options)


@cache
def meeting_in_a_hall(dereverb):
    return separate(hall(2, 3)[0], "meeting", dereverb=dereverb)


def dereverberated(stage, blocks, heard_at, threads=1):
    """Run the stage on blocks (track, microphone, sample) that an earlier stage would make."""
    context = Context(
        outputs=(), heard_at=np.array(heard_at), shape=(0, 0), threads=Threads(threads)
    )
    return np.concatenate(list(stage.stream([], context, lambda *_: iter(blocks))), axis=2)


def nearness(sources, early):
    """Return the talkers' mean SNR against their direct sound and first 50 ms."""
    return np.mean([max(snr(source, truth) for source in sources.T) for truth in early.T])


def test_a_stream_gives_what_the_whole_spectrogram_does():
    stft, sources = TightStft(64, 16), np.array([[0, 2], [1, 0]])
    images, filters = noise(2, 3, 9001).real.astype("f"), noise(2, 3, 2, 5, 20).astype("F")
    step = Wpe(stft=stft, delay=4, sources=sources, filters=filters)
    blocks = np.split(images, [1, 700, 5000], axis=2)
    made = dereverberated(step, blocks, [range(3)] * 2, threads=2)
    for image, own, rows, dry in zip(images, filters, sources, made, strict=True):
        spectra = stft.analyse(image, slice(20))
        echo = stft.synthesise(plausible(predict(own, spectra[rows], 4), spectra), 9001)
        np.testing.assert_allclose(dry[:, :-64], (image - echo)[:, :-64], atol=1e-4)
    untouched = dereverberated(replace(step, filters=0 * filters), blocks, [range(3)] * 2)
    np.testing.assert_array_equal(untouched, images)


@pytest.mark.parametrize("level", [1e-12, 1, 1e12])
def test_a_filter_that_is_far_off_leaves_the_sound_nearly_alone(level):
    images, filters = level * noise(1, 2, 9001).real, 10 * noise(1, 2, 2, 5, 33).astype("F")
    step = Wpe(stft=TightStft(64, 16), delay=4, sources=np.array([[0, 1]]), filters=filters)
    made = dereverberated(step, [images.astype("f")], [[0]])
    assert snr(made[0, 0], images[0, 0]) > 20


def test_talkers_in_a_hall_come_nearer_and_their_echo_goes_to_the_residual():
    (mixture, early), result = hall(2, 3), meeting_in_a_hall(True)
    assert nearness(result.sources, early) > nearness(meeting_in_a_hall(False).sources, early) + 2
    np.testing.assert_allclose(
        result.sources.sum(axis=1) + result.residual, mixture[:, 0], atol=1e-5
    )
    assert (result.warnings, result.labels) == ((), meeting_in_a_hall(False).labels)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "talkers", "factor"),
    [("meeting", 1, 1), ("meeting", 2, 3), ("linear", 2, 1), ("linear", 2, 3), ("auto", 2, 1)],
)
def test_it_works_with_any_preset_and_rate(preset, talkers, factor):
    mixture, early = (resample_poly(sound, factor, 1) for sound in hall(talkers, 2))
    wet, dry = (separate(mixture, preset, factor * RATE, dereverb=on) for on in (False, True))
    assert nearness(dry.sources, early) > nearness(wet.sources, early) + 1


def test_images_hold_the_same_sources():
    images = separate(hall(2, 3)[0], "meeting", dereverb=True, images=True).images
    np.testing.assert_allclose(images[:, :, 0].T, meeting_in_a_hall(True).sources, atol=1e-4)


def test_a_dry_recording_is_left_as_it_is_with_a_note():
    mixture = hall(2, 2, echo=0.01)[0]
    wet, dry = (separate(mixture, "meeting", dereverb=on) for on in (False, True))
    np.testing.assert_allclose(dry.sources, wet.sources, atol=1e-4)
    assert dry.notes[-1].startswith("source_1, source_2 get no echo taken out")


def test_held_notes_are_not_taken_for_echo():
    time = np.arange(8 * RATE) / RATE
    pitches = np.array([[220, 247, 262, 294], [165, 131, 175, 147]])[:, (time // 2).astype(int)]
    notes = sum(np.sin(2 * np.pi * k * pitches * time) / k for k in range(1, 9))
    mixture = (np.array([[1, 0.2], [0.3, 1]]) @ notes).T + 1e-3 * noise(len(time), 2).real
    for preset in ("linear", "instruments"):
        wet, dry = (separate(mixture, preset, dereverb=on) for on in (False, True))
        np.testing.assert_allclose(dry.sources, wet.sources, atol=1e-4)


@pytest.mark.parametrize("preset", ["fast", "meeting"])
def test_a_saved_filter_takes_the_room_out_again(cli, out, preset):
    write("a.wav", hall(2, 2)[0], subtype="FLOAT")
    assert not cli("separate", "a.wav", "-c", preset, "--dereverb", "--save-filter", "-o", out).code
    assert not cli("apply", out / "a/filter.npz", "a.wav", "-o", "again").code
    np.testing.assert_allclose(read_sources("again/a"), read_sources(out / "a"), atol=1e-3)
    with np.load(out / "a/filter.npz") as saved:
        assert saved["echo_filters"].any()
        np.savez("wet.npz", **{**saved, "echo_filters": 0 * saved["echo_filters"]})
        np.savez("bad.npz", **{**saved, "echo_sources": saved["echo_sources"] + 2})
    cli("apply", "wet.npz", "a.wav", "-o", "wet")
    assert snr(read_sources("wet/a"), read_sources(out / "a")) < 20
    cli("apply", "bad.npz", "a.wav", "-o", "x").refused("not a whole cbss filter", code=2)
