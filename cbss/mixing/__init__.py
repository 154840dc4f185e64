"""From a finished result to one file to publish. Nothing here is part of the separation.

`denoising` cleans each track, `levelling` finds its gain, `mix` adds the parts up, and `mastering`
brings the sum to its loudness and encodes it.
"""
