"""Small helpers for the text that users read."""


def counted(number: int, noun: str) -> str:
    """Return a number with its noun: `1 talker`, or `3 talkers`."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def duration(seconds: float) -> str:
    """Return a length of time as one would say it."""
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    if minutes:
        return f"{minutes} min {rest} s" if rest else f"{minutes} min"
    return f"{round(seconds, 1):g} s"
