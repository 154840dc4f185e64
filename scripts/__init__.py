"""Tools for working on cbss. Run one from the top of the checkout, with `python -m`."""
