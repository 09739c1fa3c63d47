"""Running checks that the innovations are as large and as white as the filter believes."""

from __future__ import annotations

import math
from operator import mul
from typing import NamedTuple

from rtrakf_ros.core.kalman import Innovation

MEMORY = 200
# A check fails when it is beyond chance by this many standard deviations and also beyond what
# matters in practice.
BEYOND_CHANCE = 3.5
NIS_TOLERANCE = math.log(1.5)
CORRELATION_TOLERANCE = 0.2


class Consistency(NamedTuple):
    """One sensor's record over its last 200 measurements or so, outliers aside.

    Attributes:
        samples: How many measurements it has contributed in all.
        mean_nis: The mean normalised innovation squared per entry; 1 is right.
        autocorrelation: The correlation of successive whitened innovations; 0 is right.

    """

    samples: int
    mean_nis: float
    autocorrelation: float

    @property
    def _chance(self) -> float:
        return BEYOND_CHANCE / math.sqrt(max(min(self.samples, 2 * MEMORY), 1))

    @property
    def nis_ok(self) -> bool:
        """Whether the innovations have the size that the filter predicts."""
        off = abs(math.log(max(self.mean_nis, 1e-300)))
        return self.samples < 10 or off <= max(NIS_TOLERANCE, math.sqrt(2.0) * self._chance)

    @property
    def white(self) -> bool:
        """Whether successive innovations are uncorrelated."""
        return abs(self.autocorrelation) <= max(CORRELATION_TOLERANCE, self._chance)


Record = tuple[int, float, float]
"""The fields of a Consistency, which is only built for those who ask."""


class Monitor:
    """Keeps one sensor's Consistency up to date."""

    def __init__(self) -> None:
        """Start with no record."""
        self._samples = 0
        self._nis = self._product = 0.0
        self._previous: list[float] = []

    def add(self, innovation: Innovation, limit: float) -> Record:
        """Count an innovation, with its squared size capped at the gate's limit."""
        squared, p = innovation.squared if innovation.squared < limit else limit, innovation.entries
        self._samples = samples = self._samples + 1
        previous, self._previous = self._previous, innovation.cut_back(limit)
        memory = samples if samples < MEMORY else MEMORY
        self._nis += (squared / p - self._nis) / memory
        if len(previous) == p:
            self._product += (sum(map(mul, self._previous, previous)) / p - self._product) / memory
        return self._samples, self._nis, self._product / (self._nis or 1.0)
