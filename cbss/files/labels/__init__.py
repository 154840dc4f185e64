"""Who spoke when, in the files that other programs read and write. Each format has a module."""

from cbss.files.labels.reading import LabelFile, read_labels
from cbss.files.labels.writing import AUDACITY_NAME, RTTM_NAME, write_labels

__all__ = ["AUDACITY_NAME", "RTTM_NAME", "LabelFile", "read_labels", "write_labels"]
