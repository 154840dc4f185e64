"""The stages of a separator. Each works on a stream of any length, and none of them learns."""
