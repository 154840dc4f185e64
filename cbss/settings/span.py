"""Lengths as users write them: `1024`, `64ms` or `25%`."""

import re
from dataclasses import dataclass
from typing import Self

from cbss.errors import ConfigError
from cbss.signal.windows import fast_size


@dataclass(frozen=True)
class Span:
    """A length in samples (no unit), in milliseconds (`ms`) or as a share of the window (`%`)."""

    amount: float
    unit: str = ""

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a length."""
        match = re.fullmatch(r"(\+?\d+\.?\d*(?:e\+?\d{1,2})?)\s*(ms|%|)", text.strip().lower())
        if match and 0 < (amount := float(match[1])) < 1e12 and (match[2] or amount.is_integer()):
            return cls(amount, match[2])
        raise ConfigError("a length such as 1024 (samples), 64ms or 25%")

    def __str__(self) -> str:
        return f"{self.amount:.12g}{self.unit}"

    def as_window(self, rate: int) -> int:
        """Return samples. A duration goes to the nearest size that has a fast FFT."""
        return fast_size(self.amount * rate / 1000) if self.unit else int(self.amount)

    def as_hop(self, rate: int, window: int) -> int:
        """Return samples, at least one."""
        scale = {"": 1, "ms": rate / 1000, "%": window / 100}[self.unit]
        return max(round(self.amount * scale), 1)
