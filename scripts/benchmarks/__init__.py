"""Measure quality, speed and memory, beside other libraries."""
