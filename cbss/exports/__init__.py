"""Hand a finished result to other programs: a speech recogniser, Praat or ELAN, and REAPER."""

SEGMENTS_NAME = "segments.json"  # The list of clips, which is written last.
