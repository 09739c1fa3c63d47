"""What the reader of any format gives a table: rows, and an account of all that it left out."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

ABSENT = (math.nan,) * 3


class Row(NamedTuple):
    """One sample, with NaN for what is missing."""

    stamp: int
    position: Sequence[float]
    truth: Sequence[float] = ABSENT
    variance: Sequence[float] = ABSENT
    orientation: Sequence[float] = (math.nan,) * 4
    signals: Sequence[float] = ()
    """A value for each of the source's ``signals``."""


class BadRowError(Exception):
    """Its arguments are the reason to count the row under, and the detail to show."""


class Source(ABC):
    """A file of readings. Its account is complete once ``rows`` has been read to the end."""

    format: str
    is_layout_inferred = False
    """Whether many bad rows would mean that the others are misread too."""
    remedy = "export it again"
    """What to do if the rows cannot be read."""
    time_remedy = "export it with fractions of a second"
    """What to do if most rows have the same time."""
    time_unit_assumed = False

    def __init__(self) -> None:
        self.headings: dict[str, str] = {}
        """What the file calls each role that is read."""
        self.signals: dict[str, str] = {}
        """The roles of a plant's outputs, controls and true states, each with its unit or ""."""
        self.unused_headings: Sequence[str] = ()
        self.notes: list[str] = []
        self.losses: list[str] = []
        self.dropped: Counter[str] = Counter()
        self.first_faults: dict[str, str] = {}

    @abstractmethod
    def rows(self) -> Iterator[Row]:
        """Yield the rows in the file's order."""

    def drop(self, line: int, reason: str, detail: str) -> None:
        """Count a row that is left out."""
        self.dropped[reason] += 1
        self.first_faults.setdefault(reason, f"line {line} {detail}")


def variances(east: float, north: float, up: float) -> list[float]:
    """Square stated accuracies. Phones write zero or -1 for one that they do not know."""
    squares = (sigma * sigma if sigma > 0 else math.nan for sigma in (east, north, up))
    return [square if square < math.inf else math.nan for square in squares]
