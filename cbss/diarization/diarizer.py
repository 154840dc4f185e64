"""Diarization in three steps, as in pyannote: segment, cluster, reconstruct.

Each step reads only what those before it return, so a benchmark can put the truth in its place.
"""

from tempfile import SpooledTemporaryFile

from cbss.diarization.clustering import cluster
from cbss.diarization.given import checked, within
from cbss.diarization.reconstruction import reconstruct
from cbss.diarization.segmentation import segment
from cbss.diarization.turns import Diarization
from cbss.recording.recording import Recording
from cbss.signal.spool import Spool
from cbss.signal.threads import Threads

_MOST_BYTES = 8 << 20  # Of segmentations in memory. A longer recording's go to a temporary file.


def diarize(
    recording: Recording,
    threads: Threads,
    *,
    count: int | None = None,
    given: Diarization | None = None,
) -> Diarization:
    """Return who speaks when.

    Args:
        recording: Its microphones are used.
        threads: To share the sections among.
        count: The expected number of talkers. It decides where the sound leaves a doubt.
        given: The user's turns. They are returned, with warnings where the sound disagrees.
    """
    given = given and within(given, recording.seconds)
    with SpooledTemporaryFile(_MOST_BYTES) as file:
        sections = Spool(segment(recording, count, threads), file)
        clustering = cluster(sections, count, is_close=recording.is_close)
        found = reconstruct(sections, clustering, recording, threads)
        return checked(given, found, sections, recording) if given else found
