"""What was learned, and how it is applied to a stream. Nothing here learns."""
