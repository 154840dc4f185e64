"""Hand a finished result to other programs: a speech recogniser, Praat or ELAN, and REAPER."""
