"""The Python API. `separate` runs the whole chain, and `pds` runs Algorithm 1 alone."""
