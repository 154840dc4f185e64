from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d
from scipy.signal import butter, oaconvolve, sosfilt

import cbss
from cbss.recording.damage.declipping import declip, fill
from cbss.recording.damage.proof import proven
from cbss.recording.damage.splices import turning_point
from cbss.recording.findings import SLIPS, Finding, describe, moments
from cbss.recording.first_pass import first_pass
from cbss.recording.sections import Sections
from cbss.recording.stream import ArrayStream
from cbss.synthesis import talker
from scripts.simulators.conversations import Plan
from scripts.simulators.damage import DAMAGE
from scripts.simulators.heads import STEP, Head, Stage
from tests.support import (
    RATE,
    alive,
    gain,
    meeting,
    noise,
    read_log,
    read_sources,
    snr,
    talkers,
    with_hiss,
    write,
)

pytestmark = pytest.mark.slow

MIX, TRUTH = talkers(seconds=10)
MIX = with_hiss(MIX.T[None], -45)
TIME = np.arange(len(MIX)) / RATE


def separate(samples, **options):
    return cbss.separate(samples, RATE, config="fast", threads=1, **options)


def score(sources, spans=()):
    is_scored = np.ones((len(MIX), 1))
    for start, stop in spans:
        is_scored[(start - 0.5 < TIME) & (stop + 0.5 > TIME)] = 0
    return gain(sources * is_scored, TRUTH * is_scored, MIX * is_scored)


@cache
def clean():
    return separate(MIX).sources


@pytest.mark.parametrize(
    ("damage", "kinds", "loss"),
    [
        ("clipped", {"clipping"}, 3),
        ("knob", {"gain", "varying gain"}, 2),
        ("lost_samples", {"lost samples", "extra samples"}, 2),
        ("knocks", {"knock"}, 2),
        ("wind", {"wind"}, 2),
        ("dropout", {"dropout"}, 2),
        ("hum", {"hum"}, 3),
    ],
)
def test_damage_is_named_and_costs_little(damage, kinds, loss):
    spoiled, spans = DAMAGE[damage](MIX, RATE, np.random.default_rng(1))
    result = separate(spoiled)
    assert {finding["kind"] for finding in result.findings} & kinds
    assert any(warning.startswith("microphone") for warning in result.warnings)
    assert score(result.sources, spans) > score(clean(), spans) - loss


def test_other_microphones_help_to_rebuild_clipped_peaks():
    whole = MIX.T[:, : 4 * RATE].astype("f")
    cut = whole.clip(*np.quantile(whole, [0.005, 0.995])).astype("f")
    signs = np.sign(cut) * (cut != whole)
    alone = np.vstack([declip(cut[[n]], signs[[n]], RATE) for n in range(2)])
    together = declip(cut, signs, RATE)
    assert snr(together, whole) > snr(alone, whole) + 1 > snr(cut, whole) + 3
    np.testing.assert_array_equal(together[signs == 0], cut[signs == 0])


@pytest.mark.parametrize("level", [1, 0])
def test_a_copy_or_a_silent_channel_does_not_spoil_the_rebuilt_peaks(level):
    whole = MIX.T[:, : 3 * RATE].astype("f")
    whole = np.vstack([whole, level * whole[:1]])
    cut = whole.clip(*np.quantile(whole[:2], [0.01, 0.99])).astype("f")
    signs = np.sign(cut) * (cut != whole)
    without = snr(declip(cut[:2], signs[:2], RATE), whole[:2])
    assert snr(declip(cut, signs, RATE)[:2], whole[:2]) > without - 1


def test_a_telephones_coarse_steps_are_no_clipping(quick):
    for seed in range(6):
        path = write(
            f"{seed}.wav", talkers(seconds=7.2, rate=8000, seed=seed)[0], 8000, subtype="ULAW"
        )
        assert "clips" not in quick(path).err


@pytest.mark.parametrize(("channel", "count"), [(0, 40), (1, 40), (0, -40), (1, -150)])
def test_a_slip_is_found_on_its_channel_and_near_its_sample(channel, count):
    at, spoiled = 5 * RATE + np.abs(MIX[5 * RATE : 6 * RATE, channel]).argmax(), MIX[:-RATE].copy()
    spoiled[at:, channel] = MIX[at + count : count - RATE, channel]
    (fault,) = first_pass(ArrayStream(spoiled, RATE), None, repair=True).faults
    assert (fault.channel, fault.amount) == (channel, abs(count))
    assert fault.start * RATE == pytest.approx(at, abs=RATE / 200)


def test_a_slip_is_mostly_found_to_a_few_milliseconds_wherever_it_falls():
    misses = []
    for at, count in np.random.default_rng(0).integers([RATE, 2], [7 * RATE, 200], (21, 2)):
        spoiled = MIX[:-RATE].T.copy()
        spoiled[0, at:] = MIX[at + count : count - RATE, 0]
        misses.append(abs(turning_point(spoiled[:, at - RATE : at + RATE], count, RATE) - RATE))
    assert np.median(misses) <= RATE / 200


@pytest.mark.parametrize("channel", [0, 1])
def test_three_repeated_samples_tell_which_channel_slipped(channel):
    at, spoiled = 5 * RATE + 77, MIX[:-RATE].copy()
    spoiled[at:, channel] = MIX[at - 3 : -3 - RATE, channel]
    (fault,) = first_pass(ArrayStream(spoiled, RATE), None, repair=True).faults
    assert (fault.kind, fault.channel, fault.amount) == ("extra samples", channel, 3)
    assert fault.start * RATE == pytest.approx(at)


def test_a_slip_hides_no_knock():
    thump = np.convolve(noise(1600).real * np.hanning(1600), np.hanning(80))
    spoiled, thump = MIX.copy(), 3 * MIX.std() * thump[:, None] / thump.std()
    spoiled[8 * RATE :][: len(thump), [1]] += thump
    spoiled[4 * RATE : -300, 0] = spoiled[4 * RATE + 300 :, 0]
    faults = first_pass(ArrayStream(spoiled[:-300], RATE), None, repair=True).faults
    assert [(f.channel, round(f.start)) for f in faults if f.kind == "knock"] == [(1, 8)]


def test_the_hole_that_lost_samples_leave_is_filled():
    at, spoiled = 5 * RATE + np.abs(MIX[5 * RATE : 6 * RATE, 1]).argmax(), MIX[:-RATE].copy()
    spoiled[at:, 1] = MIX[at + 60 : 60 - RATE, 1]
    recording = first_pass(ArrayStream(spoiled, RATE), None, repair=True)
    hole = slice(first := round(recording.faults[0].start * RATE), first + 60)
    assert next(recording.blocks())[1, hole].all()

    sound, is_hole = MIX.T.astype(np.float32), np.zeros(MIX.T.shape, bool)
    is_hole[1, at : at + 60] = True
    assert snr(fill(sound * ~is_hole, is_hole, RATE)[is_hole], sound[is_hole]) > 6


def test_a_slip_is_found_though_it_hides_that_the_microphones_share_sound():
    spoiled = MIX[:-RATE, ::-1] + 0.0
    spoiled[5 * RATE :, 1] = MIX[5 * RATE + 9 : 9 - RATE, 0]
    hiss = noise(*spoiled.shape).real * spoiled.std()
    noisy = (np.float32(spoiled + level * hiss) for level in np.geomspace(0.02, 2, 30))
    faint = next(x for x in noisy if not Sections.first_of(x.T, RATE).coheres.any())
    faults = first_pass(ArrayStream(faint, RATE), None, repair=True).faults
    assert [fault.amount for fault in faults if fault.kind in SLIPS] == [9]


def test_a_gain_that_wanders_is_undone():
    spoiled = MIX * 10 ** (np.sin(1.3 * TIME)[:, None] * [0, 5] / 20)
    assert score(separate(spoiled).sources) > score(separate(spoiled, repair=False).sources) + 1


@pytest.mark.parametrize("damage", ["hiss_channel", "timecode_channel", "mix_tracks"])
def test_a_channel_that_is_no_microphone_is_left_out(damage):
    result = separate(DAMAGE[damage](MIX, RATE, np.random.default_rng(1))[0])
    assert "left out" in result.warnings[0]
    assert score(result.sources) == pytest.approx(score(clean()), abs=0.5)


def test_a_dropout_is_told_with_its_channel_and_time_and_gets_no_louder(quick, out):
    spoiled = MIX.copy()
    spoiled[round(4.8 * RATE) : round(6.3 * RATE), 1] = 0
    assert (
        "microphone 2 drops out from 4.8 to 6.3 s" in quick(write("a.wav", spoiled), "--plot").err
    )
    (finding,) = read_log(out / "a")["findings"]
    assert (finding["channel"], round(finding["start"], 1)) == (2, 4.8)
    span = slice(5 * RATE, 6 * RATE)
    assert np.abs(read_sources(out / "a")[span]).max() <= np.abs(spoiled[span]).max()


@pytest.mark.parametrize("options", [{"repair": False}, {"config": "paper-iva", "iterations": 2}])
def test_repair_can_be_off(options):
    assert cbss.separate(np.clip(MIX, -0.1, 0.1)[: 3 * RATE], RATE, **options).findings == ()


@pytest.mark.parametrize("close", [False, True])
def test_talkers_who_start_and_stop_are_no_damage(close):
    assert separate(with_hiss(meeting(2, 2, close=close))).findings == ()


def test_many_findings_of_a_kind_make_one_line():
    (line,) = describe(Finding("knock", 1, time, time + 0.2) for time in range(70, 90, 2))
    assert line.startswith("microphone 2 is knocked from 1:10.0 to 1:10.2")
    assert "8 more times" in line


def test_one_further_time_is_singular():
    assert moments([1, 2, 3, 4]).endswith("3.0 s and 1 more time")


def test_picked_channels_keep_the_files_numbers_and_are_saved_with_the_filter(cli, quick, out):
    write("a.wav", np.hstack([MIX[::-1], MIX])[: 3 * RATE])
    quick(write("b.wav", MIX[: 3 * RATE]), "--ref-mic", 2)
    quick("a.wav", "--channels", "3-4", "--ref-mic", 4, "--save-filter")
    assert cli("apply", out / "a/filter.npz", "a.wav", "-o", "again").code == 0
    assert read_log(out / "a")["output"]["ref_mic"] == 4
    for folder in (out / "a", "again/a"):
        np.testing.assert_array_equal(read_sources(folder), read_sources(out / "b"))
    quick("a.wav", "--channels", "3-5").refused("no channel 5")
    quick("a.wav", "--channels", "3").refused("two or more", code=2)


def test_two_dry_talkers_at_their_own_microphones_are_no_slip():
    """Each is one peak in the cross-correlation, so the one looks like the other shifted."""
    one, other = (TRUTH * np.column_stack([TIME < 5, TIME > 5])).T
    mixture = np.array([one + 0.1 * np.roll(other, 60), other + 0.1 * np.roll(one, 70)])
    assert separate(with_hiss(mixture[None], -50)).findings == ()


def test_a_deep_voice_close_to_one_microphone_is_no_wind():
    is_said = (TIME > 4) & (TIME < 4.8)
    voice = sum(np.sin(2 * np.pi * k * (66 + TIME) * TIME) / k for k in range(1, 9)) * is_said
    assert separate(MIX + 4 * MIX.std() * np.outer(voice, [0.05, 1])).findings == ()


def in_a_room():
    """Return the time, a voice, and what three microphones hear of it."""
    rng, time = np.random.default_rng(0), np.arange(30 * RATE) / RATE
    voice = talker(len(time), RATE, 130, rng)
    tails = 0.01 * rng.normal(size=(3, RATE // 2)) * 10 ** (-6 * time[: RATE // 2])
    return time, voice, voice + oaconvolve(voice[None], tails, axes=1)[:, : len(time)]


@pytest.mark.parametrize("is_knob", [False, True])
def test_a_step_in_the_direct_sound_alone_is_no_change_of_gain(is_knob):
    time, voice, mixture = in_a_room()
    mixture[1] += (time > 15) * (mixture[1] if is_knob else voice)
    audio = ArrayStream(with_hiss(mixture[None], -50), RATE)
    found = first_pass(audio, None, repair=True).findings
    assert [(finding.kind, finding.channel) for finding in found] == [("gain", 1)] * is_knob


@pytest.mark.parametrize("shut_gain", [0, 0.03])
def test_a_gate_that_stays_open_once_a_voice_is_louder_is_no_change_of_gain(shut_gain):
    time, voice, mixture = in_a_room()
    mixture[1] += (time > 15) * voice
    recorded = with_hiss(mixture[None], -50)
    is_pause = uniform_filter1d(voice**2, RATE // 20) < 0.01 * voice.var()
    recorded[is_pause & (time < 15), 1] *= shut_gain
    found = first_pass(ArrayStream(recorded, RATE), None, repair=True).findings
    assert "gain" not in {finding.kind for finding in found}


@pytest.mark.parametrize("is_knob", [False, True])
def test_who_leans_to_their_microphone_for_a_turn_has_turned_no_knob(is_knob):
    made = alive(Plan(3, seconds=40))
    time, mixture = np.arange(made.mixture.shape[1]) / RATE, made.mixture.copy()
    start, stop = max(made.turns[1], key=np.ptp)
    leaning = made.images[1, 1] * (start < time) * (time < stop)
    mixture[1] += 2 * (mixture[1] * (time > 20) if is_knob else leaning)
    found = (
        first_pass(ArrayStream(mixture.T, RATE), None, repair=True)
        .with_close_microphones()
        .findings
    )
    assert [(finding.kind, finding.channel) for finding in found] == [("gain", 1)] * is_knob


def test_a_step_that_leaves_the_pauses_as_they_were_is_no_knob():
    made = alive(Plan(3, seconds=40))
    mixture, is_late = made.mixture.copy(), np.arange(made.mixture.shape[1]) > 20 * RATE
    mixture[1] += 5 * is_late * made.images[:, 1].sum(axis=0)
    assert (
        first_pass(ArrayStream(mixture.T, RATE), None, repair=True)
        .with_close_microphones()
        .findings
        == []
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_change_of_talker_at_a_small_array_in_a_dry_room_is_no_slip(seed):
    rng, angles = np.random.default_rng(seed), np.arange(4) * np.pi / 2
    middle, size = np.array([2.4, 2.1, 0.8]), np.array([5, 4.5, 2.6])
    ring = middle + 0.03 * np.transpose([np.cos(angles), np.sin(angles), 0 * angles])
    stage, mixture = Stage(size, 0.15, ring, 0 * ring, RATE), 0
    for is_first, angle in enumerate(rng.uniform(0, 6) + np.array([0, 1])):
        seat = middle + 0.6 * np.array([[np.cos(angle), np.sin(angle), 0.3]])
        voice = talker(len(TIME), RATE, 110 + 80 * is_first, rng) * ((TIME < 5) == is_first)
        head = Head.along(seat.repeat(round(TIME[-1] / STEP) + 3, axis=0), middle, 0, rng)
        mixture += stage.hear(voice, head, rng)
    samples = with_hiss(mixture[None] / np.abs(mixture).max() / 2)
    assert first_pass(ArrayStream(samples, RATE), None, repair=True).faults == ()


@pytest.mark.parametrize(("seconds", "is_wind"), [(0.6, False), (2.5, True)])
def test_a_breath_at_a_close_microphone_is_no_wind(seconds, is_wind):
    mixture, size = alive(Plan(2, seconds=24)).mixture.copy(), round(seconds * RATE)
    gust = sosfilt(butter(2, 150, fs=RATE, output="sos"), noise(size).real) * np.hanning(size)
    mixture[1, 8 * RATE :][:size] += 4 * mixture[1].std() * gust / gust.std()
    inspected = first_pass(ArrayStream(mixture.T, RATE), None, repair=True)
    assert "wind" in [fault.kind for fault in inspected.faults]
    assert bool(inspected.with_close_microphones().faults) == is_wind


@pytest.mark.parametrize("size", [30, -2e4, 1e30])
def test_a_corrupt_sample_costs_only_its_own_instant(size):
    spoiled = MIX.copy()
    spoiled[800, 0] = size
    result = separate(spoiled)
    assert [(f["kind"], f["channel"], f["start"]) for f in result.findings] == [("spike", 1, 0.05)]
    assert snr(result.sources, clean()) > 30


def test_a_lone_step_in_digital_silence_is_no_corrupt_sample():
    gated = MIX * (TIME[:, None] > 6)
    gated[500] = 2**-15
    recording = first_pass(ArrayStream(gated, RATE), None, repair=True)
    assert recording.faults == ()
    assert next(recording.audio.blocks())[0, 500] == 2**-15


@pytest.mark.parametrize("is_true", [False, True])
@pytest.mark.parametrize("kind", ["lost samples", "gain"])
@pytest.mark.parametrize("copies", [1, 2])
def test_a_repair_is_kept_only_if_the_channels_then_agree_better(kind, is_true, copies):
    def turn_down(samples, start, faults):
        samples[1::2, 5 * RATE - start :] /= 2

    recorded = MIX.copy()
    if is_true:
        later = recorded[5 * RATE :, 1]
        later[:] = 2 * later if kind == "gain" else np.roll(later, -2)
    audio, fault = ArrayStream(np.tile(recorded, copies), RATE), Finding(kind, 1, 5, 5, 2)
    faults = [replace(fault, channel=channel) for channel in range(1, 2 * copies, 2)]
    assert proven(audio, faults, {kind: turn_down}) == faults * is_true


def test_clipping_that_cannot_be_mended_is_still_told():
    fault = Finding("clipping", 0, 1, 2, 0.5)
    (left,) = proven(ArrayStream(MIX, RATE), [fault], {"clipping": lambda *_: None})
    assert describe([left])[0].endswith("no repair helped, so it was left as recorded")
