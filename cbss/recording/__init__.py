"""The sound before separation: what each channel is, and how it is aligned and repaired.

Start at `recording.Recording`, the value that this layer hands on. Nothing here knows of sources.
"""
