from cbss.files.inputs import open_audio
from tests.support import talkers, write


def test_every_pass_tells_its_progress_from_the_sync_on(cli):
    mixture, calls = talkers(seconds=24)[0], []
    paths = [write("a.wav", mixture[:, 0]), write("b.flac", mixture[:, 1])]
    with open_audio(paths, sync=None, progress=lambda *call: calls.append(call)) as audio:
        assert calls[0][0] < 24
        assert {total for _, total in calls} == {24, 0}
        calls.clear()
        list(audio.blocks())
    assert calls == sorted(calls)
    assert calls[-1] == (24, 24)
