"""The three kinds of plan: guided by turns, blind, and for a saved separator."""
