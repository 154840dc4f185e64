"""From a finished result to its minutes. `whisper` hears words, and `minutes` makes the cues."""
