"""From a finished result to one file to publish. Nothing here is part of the separation.

`levelling` finds each track's gain, `noise_bed` keeps the noise floor steady, `mix` adds them up,
and `mastering` brings the sum to its loudness and encodes it.
"""
