"""Learn the linear filter: run the chain of stages, and finish what it gives."""
