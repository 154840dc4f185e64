"""From a linear filter to the outputs that were asked for: which, heard where, and refined how."""

from dataclasses import dataclass, replace

import numpy as np

from cbss.methods.counting import Census, take_census
from cbss.pipeline.applying.filter import Filter
from cbss.pipeline.applying.scene import Output, Scene, rows_at
from cbss.pipeline.contrast import CLEAR, contrast
from cbss.pipeline.lesson import Lesson
from cbss.pipeline.linear.fit import Linear, learn_linear
from cbss.pipeline.talkers.refining import (
    blind_refiner,
    caution_of,
    count_crowd,
    guided_refiner,
    reordered,
)
from cbss.recording.character import shares_sound
from cbss.recording.places import Movement
from cbss.settings.values import DETECT, OWN
from cbss.signal import Array, Signal, power
from cbss.signal.assignment import best_orders
from cbss.signal.matrices import apply_matrices

_MOST_CROWDED_CHANNELS, _MOST_IN_A_CROWD = 4, 6
_MUCH_OVERLAP = 0.2
_HARD_TO_BETTER = 0.7  # Of the caution.


@dataclass(frozen=True, eq=False)
class Arranged:
    """A scene, and the linear result that it was judged by, where there is one."""

    scene: Scene
    linear: Linear | None = None
    census: Census | None = None


def arrange(lesson: Lesson, movement: Movement) -> Arranged:
    """Learn one scene from its excerpts."""
    settings, kept = lesson.settings, lesson.channels.kept
    if settings.close:
        return _tracks(lesson)
    count = settings.count
    if count and count > len(kept):
        return Arranged(_crowd(lesson, count))
    may_refine = settings.refine is not False
    rows = settings.rows(len(kept))
    linear = learn_linear(lesson, rows)
    census = take_census(linear.outputs, lesson.rate)
    is_restless = settings.follow and seems_restless(movement, linear, census)
    if settings.sources == DETECT:
        count = max(census.count_if_moving if is_restless else census.count, 1)
        if count == len(kept) and may_refine and not is_restless:
            count = crowd_size(lesson, _MOST_IN_A_CROWD)
    if is_restless and may_refine and census.overlap > _MUCH_OVERLAP:
        return Arranged(
            _crowd(lesson, count or max(census.count_if_moving, 2), moves=True), linear, census
        )
    if count and count > rows:
        return Arranged(_crowd(lesson, count), linear, census)

    is_hard_to_better = caution_of(census) > _HARD_TO_BETTER and not is_restless
    if count and 1 < count < rows and is_hard_to_better:
        # With no noise to cancel, spare microphones only give a filter room to follow chance.
        rows, linear = count, learn_linear(lesson, count)
        census = take_census(linear.outputs, lesson.rate)
    talkers = sorted(census.ranking[: count or rows])  # The rows are in order of loudness.
    reference = linear.filter.reference
    homes = _nearest(linear.filter, lesson) if settings.ref_mic == OWN else [reference] * rows
    wants_refining = len(talkers) < rows or settings.sources == DETECT or is_restless
    if not (wants_refining if settings.refine is None else settings.refine):
        outputs = tuple(Output(homes[row], row) for row in talkers)
        return Arranged(Scene(linear.filter, outputs), linear, census)
    scene = _refined(lesson, linear.filter, homes, talkers, census, moves=is_restless)
    outputs = tuple(Output(homes[row], talker=n) for n, row in enumerate(talkers))
    return Arranged(replace(scene, outputs=outputs), linear, census)


def seems_restless(movement: Movement, linear: Linear, census: Census) -> bool:
    """Say whether places drift and the filter suffers from it. Quick turns only look like drift."""
    if not movement.is_restless(census.overlap):
        return False
    return contrast(linear.outputs[census.judged], linear.filter.rate) < CLEAR


def crowd_size(lesson: Lesson, most: int) -> int:
    """Count the talkers where each usable microphone has found one."""
    kept = lesson.channels.kept
    most = most if len(kept) <= _MOST_CROWDED_CHANNELS else 0
    return count_crowd(lesson.signal[kept], lesson.rate, most, lesson.settings.seed)


def _crowd(lesson: Lesson, count: int, *, moves: bool = False) -> Scene:
    """Separate by the mixture alone, the loudest first."""
    kept, reference = lesson.channels.kept, lesson.channels.reference
    refiner = blind_refiner(lesson.signal, lesson.rate, kept, count, lesson.settings.seed)
    ears = [reference] * count
    if lesson.settings.ref_mic == OWN:
        taps = refiner.taps
        heard = np.einsum(
            "kmif,ijkf,kmjf->km", taps, refiner.covariances, taps.conj(), optimize=True
        )
        ears = [kept[n] for n in _shares(heard.real[:, kept]).argmax(axis=1)]
    outputs = tuple(Output(ear, talker=n) for n, ear in enumerate(ears))
    loudness = Scene(None, outputs, refiner).hear(lesson.signal, lesson.threads).std(axis=1)
    order = np.argsort(-loudness, kind="stable").tolist()
    outputs = tuple(Output(ears[old], talker=n) for n, old in enumerate(order))
    return Scene(None, outputs, replace(reordered(refiner, order), moves=moves))


def _tracks(lesson: Lesson) -> Arranged:
    """Give each microphone its own talker. One that shares no sound is passed through."""
    signal, channels = lesson.signal, lesson.channels
    is_shared = shares_sound(signal[channels.kept], lesson.rate)
    room = [channel for channel, shares in zip(channels.kept, is_shared, strict=True) if shares]
    apart = [channel for channel in channels.microphones if channel not in room]
    if not room:
        passing = Filter.passing(lesson.rate, len(signal), apart)
        return Arranged(Scene(passing, rows_at(apart), is_close=True))

    lesson = replace(lesson, channels=replace(channels, kept=room, reference=room[0]))
    linear = learn_linear(lesson, len(room))
    owners = best_orders(np.log(_heard(linear.filter, lesson)[:, room] + 1e-30)[None])[0]
    homes, whole = [room[n] for n in owners], linear.filter.also_passing(apart)
    plain = Scene(whole, rows_at(homes), is_close=True)
    linear = replace(linear, outputs=plain.hear(signal, lesson.threads))
    # At equal gains, so that a quiet microphone's talker counts as much as a loud one's.
    quiet = np.quantile(np.abs(signal[homes]), 0.5, axis=1, keepdims=True) + 1e-6
    census = take_census((linear.outputs / quiet).astype(np.float32), lesson.rate)
    talkers = sorted(census.talkers or census.ranking)
    outputs = [
        Output(home, row, is_idle=home in room and row not in talkers)
        for row, home in enumerate([*homes, *apart])
    ]
    if lesson.settings.refine is not False:
        plain = _refined(lesson, whole, homes, talkers, census, outputs=linear.outputs)
        for talker, row in enumerate(talkers):
            outputs[row] = Output(homes[row], talker=talker)
    ordered = tuple(sorted(outputs, key=lambda output: output.ear))
    return Arranged(replace(plain, outputs=ordered, is_close=True), linear, census)


def _refined(
    lesson: Lesson,
    linear: Filter,
    homes: list[int],
    talkers: list[int],
    census: Census,
    *,
    moves: bool = False,
    outputs: Signal | None = None,
) -> Scene:
    plain = Scene(linear, rows_at(homes))
    outputs = plain.hear(lesson.signal, lesson.threads) if outputs is None else outputs
    mixing = linear.mixing[..., : len(homes)]
    own = mixing[:, homes, range(len(homes))][:, None]
    paths = mixing * own.conj(), power(own) + 1e-30
    refiner = guided_refiner(outputs, lesson.rate, talkers, paths, census)
    if lesson.settings.oversample > 1 and linear.stft.size == 4 * linear.stft.hop:
        # Half the frames will do: the mixture takes up the little that then leaks.
        linear = replace(linear, stft=replace(linear.stft, hop=2 * linear.stft.hop))
    return Scene(linear, plain.outputs, replace(refiner, moves=moves), tuple(homes))


def _heard(linear: Filter, lesson: Lesson) -> Array:
    """Return the power of each row at each microphone."""
    bins = slice(*(int(hertz * linear.stft.size / lesson.rate) for hertz in (100, 4000)))
    spectra = linear.stft.analyse(lesson.signal, bins)
    powers = power(apply_matrices(linear.demixing[bins], spectra)).sum(axis=1) * linear.trust[bins]
    return np.einsum("nf,fmn->nm", powers, power(linear.mixing[bins]))


def _nearest(linear: Filter, lesson: Lesson) -> list[int]:
    kept = lesson.channels.kept
    return [kept[n] for n in _shares(_heard(linear, lesson)[:, kept]).argmax(axis=1)]


def _shares(heard: Array) -> Array:
    """Take out the microphones' gains, as far as they show: by what each hears of all sources."""
    return heard / np.exp(np.log(heard + 1e-30).mean(axis=0) / 2)
