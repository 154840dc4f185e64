"""Audio, YAML and JSON on disk. Nothing here knows the algorithms."""
