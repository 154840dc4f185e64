import numpy as np

from cbss.files.inputs import Sync, open_audio
from cbss.recording.clocks.clock import compare
from cbss.recording.clocks.sketch import Sketch
from cbss.recording.stream import ArrayStream
from tests.support import RATE, talkers, write


def test_every_pass_tells_its_progress_from_the_sync_on(cli):
    mixture, calls = talkers(seconds=24)[0], []
    paths = [write("a.wav", mixture[:, 0]), write("b.flac", mixture[:, 1])]
    with open_audio(paths, sync=Sync(), progress=lambda *call: calls.append(call)) as audio:
        assert calls[0][0] < 24
        assert {total for _, total in calls} == {24, 0}
        calls.clear()
        list(audio.blocks())
    assert calls == sorted(calls)
    assert calls[-1] == (24, 24)


def test_the_walk_along_two_clocks_tells_its_progress(cli):
    calls = []
    with open("a", "w+b") as one, open("b", "w+b") as two:
        sketches = (
            Sketch(ArrayStream(row[:, None], RATE), file, progress=lambda *c: calls.append(c))
            for row, file in zip(talkers(seconds=24)[0].T, (one, two), strict=True)
        )
        compare(*sketches)
    steps = np.diff([0, *(done for done, _ in calls), 24])
    assert 0 <= steps.min() <= steps.max() <= 5
    assert {total for _, total in calls} == {24}
