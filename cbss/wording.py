"""Small helpers for the text that users read."""


def counted(number: int, noun: str) -> str:
    """Return a number with its noun: `1 talker`, or `3 talkers`."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"
