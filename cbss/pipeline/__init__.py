"""One recording in, a filter and its sources out. Nothing here knows about paths or terminals."""
