"""Telling from the filter's lag that Q is far off, where the window is too short to see it."""

from __future__ import annotations

import math

# A sum of LAG_BLOCK whitened innovations has unit power per step where the filter is well tuned,
# about LAGGING where Q is far too small, and about NERVOUS where it is far too large.
LAG_BLOCK = 20
LAGGING, NERVOUS = 3.0, 0.4
LAG_EVIDENCE = 7.0  # a log-likelihood ratio
STEERING = 4.0


class LagTest:
    """Watches one sensor's innovations."""

    def __init__(self) -> None:
        """Start with no evidence either way."""
        self._block: list[list[float]] = []
        self._evidence = {LAGGING: 0.0, NERVOUS: 0.0}

    def add(self, whitened: list[float]) -> float | None:
        """Count an innovation, and return a factor for Q once a CUSUM test calls for one."""
        if self._block and len(whitened) != len(self._block[0]):
            return None
        self._block.append(whitened)
        if len(self._block) < LAG_BLOCK:
            return None
        total = [*map(sum, zip(*self._block, strict=True))]
        power = math.hypot(*total) ** 2 / LAG_BLOCK
        self._block = []
        for ratio, evidence in self._evidence.items():
            gained = 0.5 * (power * (1.0 - 1.0 / ratio) - len(total) * math.log(ratio))
            self._evidence[ratio] = max(evidence + gained, 0.0)
            if self._evidence[ratio] > LAG_EVIDENCE:
                self._evidence = dict.fromkeys(self._evidence, 0.0)
                return STEERING if ratio == LAGGING else 1.0 / STEERING
        return None
