"""Which inputs go to which folders, on which workers, and how a result appears whole."""
