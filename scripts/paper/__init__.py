"""Reproduce the figures and scores of Yatabe, "Consistent ICA" (2020)."""
