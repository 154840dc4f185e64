"""Separate recorders: how each one's clock runs beside the first's, told from the sound alone.

Each file is read once into a `sketch`. Its onsets give a rough `offset`, from which `tracking`
follows the lag to a fraction of a sample. By `fitting` that becomes a `clock`, and `placing`
puts all files on one timeline by those.
"""
