"""How much of the past to keep: forgetting with age, and forgetting when the noise shifts."""

from __future__ import annotations

import math

import numpy as np

from .linalg import Vector
from .noise import NoiseModel
from .options import Options

# Scores are reviewed in batches of this many steps.
REVIEW_PERIOD = 5
# Scores are summed over about this many steps. Each sum has its own alarm level, in standard
# deviations: short sums of squared Gaussians are skewed, and need a higher one.
HORIZONS = np.array([[50.0], [500.0], [5000.0]])
ALARM_LEVELS = np.array([[6.0], [5.0], [4.5]])
# An alarm keeps this share of the information that came in over its horizon.
KEPT_ON_ALARM = 0.1
# A gap is no evidence that the noise has changed, so it costs at most this much of the memory.
LONGEST_AGEING = 0.2


class Memory:
    """Tells, for each unknown, which share of its information survives a step."""

    def __init__(self, noise: NoiseModel, options: Options) -> None:
        """Start with no past."""
        self._noise = noise
        self._forgetting_time = options.forgetting_time
        self._detect_change = options.detect_change
        self._now = 0.0
        self._last_informed = np.zeros(noise.dimension)
        self._decay = 1.0 - REVIEW_PERIOD / HORIZONS
        self._variance_decay = self._decay**2
        self._squared_levels = ALARM_LEVELS**2
        self._sums = np.zeros((len(HORIZONS), noise.dimension))
        self._variances = np.zeros((len(HORIZONS), noise.dimension))

    def advance(self, dt: float) -> None:
        """Let time pass."""
        self._now += dt

    def aged(self, sensor: str) -> Vector | None:
        """Return the share kept at a measurement from this sensor, or None for all of it.

        Only what the measurement informs is forgotten, so a silent sensor keeps what is known.
        """
        if self._forgetting_time is None:
            return None
        kept = np.ones(self._noise.dimension)
        for informed in (self._noise.process_unknowns, self._noise.terms[sensor].unknowns):
            age = (self._now - self._last_informed[informed]) / self._forgetting_time
            kept[informed] = np.exp(-np.minimum(age, LONGEST_AGEING))
            self._last_informed[informed] = self._now
        return kept

    def shifted(self, score: Vector, variance: Vector, information: Vector) -> Vector | None:
        """Return the share kept after a batch's score, or None while the scores are plausible.

        ``variance`` is the score's own under the present estimate, and ``information`` is what
        has been gathered so far, both per unknown.
        """
        if not self._detect_change:
            return None
        self._sums = self._decay * self._sums + score
        self._variances = self._variance_decay * self._variances + variance
        alarms = self._sums * self._sums > self._squared_levels * self._variances
        if not np.count_nonzero(alarms):
            return None
        recent = np.where(alarms, 2.0 * self._variances, math.inf).min(axis=0)
        kept = np.ones(len(score))
        cone = self._noise.manifold.cone
        for j in np.flatnonzero(alarms.any(axis=0)):
            share = KEPT_ON_ALARM * recent[j] / max(information[j], recent[j])
            # The entries of one matrix are only one choice of axes, so they forget together.
            kept[cone == cone[j]] = min(share, kept[j])
        self._sums[:, kept < 1.0] = 0.0
        return kept
