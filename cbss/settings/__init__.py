"""What may be asked for, checked once. Nothing here knows about sound."""
