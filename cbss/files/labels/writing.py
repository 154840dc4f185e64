"""The two files of `--labels`."""

from collections.abc import Container, Sequence
from pathlib import Path

from cbss.files.labels import audacity, rttm
from cbss.pipeline.talk import Turn

RTTM_NAME, AUDACITY_NAME = "talkers.rttm", "labels.txt"


def write_labels(
    folder: Path, recording: str, talk: Sequence[Turn], skip: Container[str] = ()
) -> None:
    """Write both formats, but for the files to `skip`."""
    turns = [(turn.speaker, turn.start, turn.stop) for turn in talk]
    for name, lines in (
        (RTTM_NAME, (rttm.line_of(recording, *turn) for turn in turns)),
        (AUDACITY_NAME, (audacity.line_of(*turn) for turn in turns)),
    ):
        if name not in skip:
            (folder / name).write_bytes("".join(f"{line}\n" for line in lines).encode())
