"""Who speaks when in a finished result: as its log says, or as the user has corrected it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cbss.errors import InputError
from cbss.files.fingerprint import is_same_content
from cbss.files.finished import FinishedResult
from cbss.files.labels import rttm
from cbss.files.labels.label import Label
from cbss.files.labels.reading import read_labels
from cbss.files.labels.writing import AUDACITY_NAME, RTTM_NAME
from cbss.signal import Array
from cbss.signal.spans import STEP, covered

Segment = dict[str, Any]  # As in the log. `home` is the speaker's own track, if not the `source`.


def segments_of(result: FinishedResult) -> tuple[list[Segment], list[str]]:
    """Return the turns, and any warning about label files that were not used."""
    log = result.log
    paths = list(filter(Path.is_file, (result.folder / AUDACITY_NAME, result.folder / RTTM_NAME)))
    if log["segments"] is None:
        if not paths:
            raise InputError(
                f"{result.folder}: comes from an earlier cbss, and has no {AUDACITY_NAME} to say "
                "who spoke when; separate the recording again"
            )
        return _labelled(result, paths[0], []), []
    known = {output["file"]: output for output in log["outputs"]}
    if "turns" in log:
        known.setdefault(Path(log["turns"]["path"]).name, log["turns"])
    changed = [p for p in paths if p.name in known and not is_same_content(p, known[p.name])]
    if len(changed) > 1:
        raise InputError(
            f"{result.folder}: both {AUDACITY_NAME} and {RTTM_NAME} were edited; move one away"
        )
    warnings = [
        f"{path.name} is not from this run, so it was not used; give it to `cbss separate --turns`"
        for path in paths
        if path.name not in known
    ]
    return _labelled(result, changed[0], log["segments"]) if changed else log["segments"], warnings


def _labelled(result: FinishedResult, path: Path, logged: Sequence[Segment]) -> list[Segment]:
    """Give each label the track that holds its sound. `logged` are the turns that made the tracks.

    A name that is new belongs to the track whose turns it labels. A turn that was given to another
    speaker still sounds on its old track, since the other one is muted there.
    """
    labels = [label for own in read_labels(path).recordings.values() for label in own]
    times = np.arange(STEP / 2, result.seconds, STEP)
    count = sum(len(track.files) for track in result.tracks)
    homes = {f"source_{number}": number for number in range(1, count + 1)}
    for track in result.tracks:
        homes |= {rttm.field_of(n): track.source for n in (track.name, *track.name.split(" & "))}

    def during(spans: Sequence[tuple[float, float]]) -> Array:
        return covered(np.reshape(spans, (-1, 2)), times)

    def home_of(label: Label) -> int:
        if (name := rttm.field_of(label.speaker)) not in homes:
            own = during([(one.start, one.stop) for one in labels if one.speaker == label.speaker])
            if not (shared := (sounds & own).sum(axis=1)).any():
                raise InputError(
                    f"{path}: line {label.line} names {label.speaker[:60]!r}, who has no track; "
                    "separate the recording again, with this file as --turns"
                )
            homes[name] = int(shared.argmax())
        return homes[name]

    sources = range(count + 1)  # Counted from 1.
    spans = ([(s["start"], s["stop"]) for s in logged if s["source"] == n] for n in sources)
    sounds = np.array(list(map(during, spans)))
    kept = [during([(one.start, one.stop) for one in labels if home_of(one) == n]) for n in sources]
    given_away, segments = sounds & ~np.array(kept), []
    for label in labels:
        frames, home = slice(*np.searchsorted(times, (label.start, label.stop))), home_of(label)
        elsewhere = given_away[:, frames].sum(axis=1)
        is_moved = elsewhere.max() > max(sounds[home, frames].sum(), len(times[frames]) / 2)
        source = int(elsewhere.argmax()) if is_moved else home
        span = {"start": label.start, "stop": label.stop}
        segments.append({"source": source, "home": home, "speaker": label.speaker, **span})
    return segments
