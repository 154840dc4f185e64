"""Learn the rest of a scene: which outputs are talkers, their refiner, and who is who."""
