"""Learn the stages of a separator from excerpts, as a plan says. Start at `build`."""
