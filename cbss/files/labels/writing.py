"""The two files of `--labels`."""

from collections.abc import Container
from pathlib import Path

from cbss.files.labels import audacity, rttm
from cbss.pipeline.labels import Labels

RTTM_NAME, AUDACITY_NAME = "talkers.rttm", "labels.txt"


def write_labels(folder: Path, recording: str, labels: Labels, skip: Container[str] = ()) -> None:
    """Write both formats, but for the files to `skip`."""
    turns = [
        (speaker, *turn[1:]) for speaker, turn in zip(labels.speakers, labels.turns, strict=True)
    ]
    for name, lines in (
        (RTTM_NAME, (rttm.line_of(recording, *turn) for turn in turns)),
        (AUDACITY_NAME, (audacity.line_of(*turn) for turn in turns)),
    ):
        if name not in skip:
            (folder / name).write_bytes("".join(f"{line}\n" for line in lines).encode())
