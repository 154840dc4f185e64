"""Scores that SDR would hide, by other people's code: artefacts, intelligibility and labels."""

from pathlib import Path

import numpy as np
from mir_eval.separation import bss_eval_sources
from pyannote.core import Annotation, Segment, Timeline
from pyannote.database.util import load_rttm
from pyannote.metrics.diarization import DiarizationErrorRate
from pystoi import stoi

from cbss.signal import Array
from cbss.signal.spans import runs
from scripts.scoring.field import FieldCase

_STEP, _LONGEST_PAUSE = 0.01, 29
_COLLAR = 0.25  # pyannote centres it on each boundary, so this is the strict reading.


def clarity(case: FieldCase, outputs: Array) -> dict[str, float]:
    """Return the mean SAR and STOI of the talkers that have an output."""
    talkers, chosen = case.pairs(outputs)
    truth, heard = case.references[talkers], outputs[chosen]
    return {
        "SAR": float(bss_eval_sources(truth, heard, compute_permutation=False)[2].mean()),
        "STOI": float(np.mean([stoi(*pair, case.rate) for pair in zip(truth, heard, strict=True)])),
    }


def diarization_error(case: FieldCase, rttm: Path) -> float:
    """Return it in percent. A talker is active within 25 dB of their 98th percentile."""
    size, truth = round(_STEP * case.rate), Annotation()
    for talker, samples in enumerate(case.references):
        powers = np.square(samples[: len(samples) // size * size]).reshape(-1, size).sum(axis=1)
        for first, last in runs(powers > np.quantile(powers, 0.98) / 10**2.5, _LONGEST_PAUSE):
            truth[Segment(first * _STEP, last * _STEP), talker] = str(talker)
    found = next(iter(load_rttm(rttm).values()))
    whole = Timeline([Segment(0, case.references.shape[1] / case.rate)])
    return 100 * float(DiarizationErrorRate(collar=_COLLAR)(truth, found, uem=whole))
