"""The separation step. Start at `separating`: it is `guided` by turns, or else `blind`."""
