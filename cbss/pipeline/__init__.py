"""One recording in; a filter and its sources out."""
