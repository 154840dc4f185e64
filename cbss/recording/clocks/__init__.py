"""Estimate each recorder's offset and clock drift against the others, from the sound alone.

Each file is read once into a `sketch`. Its onsets give a rough `offset`. From there `tracking`
follows the lag to a fraction of a sample, and `fitting` turns the lags into a `clock`. With the
clocks, `placing` puts all files on one timeline, and `rows` finds those that are one microphone.
"""
