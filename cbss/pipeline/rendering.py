"""The last pass: stream a recording through its separator, and say who spoke when in the tracks.

One activity mutes the tracks and makes the labels. It is the diarization's. The Wiener filter
raises it where it hears a word beyond the turns, and those words are logged as outside them.
A turn that proves to be a breath stays in its track, but gets no label.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from cbss.diarization.parameters import UNSURE_ACTIVITY, WORD_FRAMES
from cbss.diarization.turns import Talker
from cbss.errors import InputError
from cbss.methods.activity import Activity
from cbss.pipeline.listener import Listener
from cbss.pipeline.result import Result
from cbss.pipeline.talk import Talk, Turn
from cbss.separation.stages.base import Context
from cbss.signal import Array
from cbss.signal.spans import STEP, runs
from cbss.signal.threads import Threads


class Rendering:
    """Iterates once over the blocks (track, image, sample) of a result. Any residual is last.

    With `images` each track is given at every microphone, and else only at its own.
    """

    def __init__(self, result: Result, *, images: bool = False, threads: int | None = 1) -> None:
        recording, turns = result.recording, result.learned.turns
        self._result, self._images, self._threads = result, images, threads
        positions = np.arange(0, recording.survey.sounding + recording.rate, STEP * recording.rate)
        self._times = recording.time_at(positions)
        self._activity = self._words = None
        if turns and result.separator.is_guided:
            self._activity = Activity(turns.activity(self._times + STEP / 2), STEP)
            self._words = Activity(np.zeros_like(self._activity.values), STEP)
        self._listener = Listener(len(result.separator.outputs), recording.rate)

    def __iter__(self) -> Iterator[Array]:
        recording, separator = self._result.recording, self._result.separator
        count, own = len(separator.outputs), separator.heard_at if self._images else 0
        with Threads(self._threads) as pool:
            shape = (recording.channels, recording.survey.sounding)
            context = Context(shape, pool, self._activity, self._words)
            context = context.asking_for(separator.outputs, images=self._images)
            heard_at = context.heard_at
            if separator.has_residual:
                heard_at = np.vstack([heard_at, heard_at[0]])
            tracks = separator.run(recording.blocks(), context)
            rows = (block.reshape(heard_at.size, -1) for block in tracks)
            for flat in recording.restore(rows, heard_at.ravel()):
                if not np.isfinite(block := flat.reshape(*heard_at.shape, -1)).all():
                    raise InputError("overflows under this filter; check the filter and the level")
                self._listener.add(block[range(count), own])
                yield block

    def talk(self, files: Sequence[str] = ()) -> Talk:
        """Return what the blocks held. A track without a speaker has the name of its file."""
        result, listener, tracks = self._result, self._listener, self._result.figures.tracks
        by_level = iter(listener.turns([n for n, t in enumerate(tracks) if t.talkers is None]))
        turns, outside = list[Turn](), list[Turn]()
        for n, (track, output) in enumerate(zip(tracks, result.separator.outputs, strict=True)):
            name, delay = f"source_{n + 1}", result.recording.delay_of(output.microphone)
            speakers = [(t.name, t.later(delay).speaks) for t in track.talkers or ()]
            for given, spans in [(None, next(by_level))] if track.talkers is None else speakers:
                spoken = spans if given else listener.without_breaths(n, spans)
                turns += [Turn(a, b, n + 1, given or name) for a, b in spoken]
            if self._words and track.talkers is not None and output.talker is not None:
                is_heard = self._words.values[output.talker] > UNSURE_ACTIVITY
                is_heard &= ~Talker.of_all(track.talkers).is_near(self._times)
                words = (self._times[[a, b]] + delay for a, b in runs(is_heard, WORD_FRAMES))
                outside += [Turn(a, b, n + 1, name) for a, b in words]
        return Talk(
            names=[track.name or file for track, file in zip(tracks, files, strict=False)],
            turns=sorted(turn.within(result.recording.seconds) for turn in turns),
            outside=sorted(turn.within(result.recording.seconds) for turn in outside),
            tracks=len(tracks),
            seconds=result.recording.seconds,
            talkers=[n for n, track in enumerate(tracks) if track.talkers and self._words],
        )
