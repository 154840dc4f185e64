"""Who spoke when, in the files that other programs read."""

import re
from collections.abc import Sequence
from pathlib import Path

from cbss.files.text import one_line
from cbss.pipeline.applying.turns import Turn

RTTM_NAME, AUDACITY_NAME = "talkers.rttm", "labels.txt"


def write_labels(folder: Path, recording: str, turns: Sequence[Turn]) -> None:
    """Write RTTM and Audacity's labels. RTTM's fields are parted by spaces, so a name has none."""
    name = re.sub(r"""[\s"']""", "_", one_line(recording))
    rttm = (
        f"SPEAKER {name} 1 {start:.3f} {stop - start:.3f} <NA> <NA> source_{source} <NA> <NA>\n"
        for source, start, stop in turns
    )
    labels = (f"{start:.6f}\t{stop:.6f}\tsource_{source}\n" for source, start, stop in turns)
    (folder / RTTM_NAME).write_text("".join(rttm), "utf-8")
    (folder / AUDACITY_NAME).write_text("".join(labels), "utf-8")
