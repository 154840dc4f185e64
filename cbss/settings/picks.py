"""Channels as users name them: `3-4` or `1,3,5`."""

import re
from dataclasses import dataclass
from typing import Self

from cbss.errors import ConfigError
from cbss.settings.limits import MOST_CHANNELS


@dataclass(frozen=True)
class Picks:
    """Two or more channels, counted from 1, in rising order."""

    numbers: tuple[int, ...]

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read numbers and ranges between commas."""
        numbers: list[int] = []
        for part in text.split(","):
            match = re.fullmatch(r"\s*([0-9]{1,3})\s*(?:[-–]\s*([0-9]{1,3})\s*)?", part)
            numbers += (range(int(match[1]), int(match[2] or match[1]) + 1) if match else ()) or [0]
        is_valid = all(1 <= number <= MOST_CHANNELS for number in numbers)
        if not is_valid or not 2 <= len(numbers) == len(set(numbers)):
            raise ConfigError("two or more different channels, such as 3-4 or 1,3,5")
        return cls(tuple(sorted(numbers)))

    def __str__(self) -> str:
        return ",".join(map(str, self.numbers))
