"""Who spoke when, in the files that other programs read and write. Each format has a module."""
