# Another name for default.
version: 1
base: default
