"""The version, for the package metadata, `--version` and the logs."""

__version__ = "0.3.0"
