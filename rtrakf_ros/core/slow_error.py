"""Slow sensor error."""

from __future__ import annotations

from typing import NamedTuple

from .linalg import Vector


class SlowError(NamedTuple):
    """A sensor's slow error: its standard deviation per entry, and its time constant."""

    sigma: Vector
    time_constant: float


class SlowKnowledge(NamedTuple):
    """A snapshot."""

    by_sensor: dict[str, SlowError]

    def errors(self) -> dict[str, SlowError]:
        """Return each sensor's slow error."""
        return self.by_sensor
