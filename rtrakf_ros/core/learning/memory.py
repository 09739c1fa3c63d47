"""How much of the past to keep: forgetting with age, and forgetting when the noise shifts."""

from __future__ import annotations

import math

import numpy as np

from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import Matrix, Vector, scaled_columns, transposed
from rtrakf_ros.core.noise import NoiseModel
from rtrakf_ros.core.options import Options

# Scores are reviewed in batches of this many steps.
REVIEW_PERIOD = 5
# Scores are summed over about this many steps. Each sum has its own alarm level, in standard
# deviations. Short sums of products of Gaussians have long tails, except as a variance falls.
HORIZONS = np.array([[50.0], [500.0], [5000.0]])
LEVELS = np.array([[7.5], [5.5], [4.5]])
FALLING_VARIANCE_LEVELS = np.array([[5.7], [5.0], [4.5]])
# A variance with less recent information than this is as good as on its floor. Its score may keep
# asking for less, but that is no shift.
ROOM_TO_FALL = 2.0
# Where two scores are correlated by more than this, either unknown may be the one that moved.
CONFOUNDED = 0.35
# An alarm keeps this share of the information that came in over its horizon.
KEPT_ON_ALARM = 0.1
# A gap is no evidence that the noise has changed, so it costs at most this much of the memory.
LONGEST_AGEING = 0.2

_DECAY = 1.0 - REVIEW_PERIOD / HORIZONS
_SQUARED_DECAY, _LOWEST_SQUARED_LEVELS = _DECAY**2, FALLING_VARIANCE_LEVELS**2


def forgotten(J: Matrix, kept: Vector) -> Matrix:
    """Return the information matrix with this share kept of each unknown's."""
    root = np.sqrt(kept)
    return scaled_columns(transposed(scaled_columns(J, root)), root)


@kernel
def _added(
    sums: Matrix, variances: Matrix, score: Vector, variance: Vector
) -> tuple[Matrix, Matrix, bool]:
    """Return each horizon's sums and their variances, and whether any sum may be too large."""
    sums, variances = _DECAY * sums + score, _SQUARED_DECAY * variances + variance
    return sums, variances, (sums * sums > _LOWEST_SQUARED_LEVELS * variances).any()


class Memory:
    """Tells, for each unknown, which share of its information survives a step."""

    def __init__(self, noise: NoiseModel, options: Options) -> None:
        """Start with no past."""
        self._noise = noise
        self._forgetting_time = options.forgetting_time
        self._detect_change = options.detect_change
        self._now = 0.0
        self._last_informed = np.zeros(noise.dimension)
        self._sums = np.zeros((len(HORIZONS), noise.dimension))
        self._variances = np.zeros((len(HORIZONS), noise.dimension))
        self._unreviewed = 0
        self._score, self._information = np.zeros(0), np.zeros((0, 0))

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

    def batch(
        self, score: Vector, information: Matrix, steps: int = 1
    ) -> tuple[Vector, Matrix] | None:
        """Collect the evidence of so many steps, and return the sums whenever a review is due."""
        if self._unreviewed:
            score, information = self._score + score, self._information + information
        self._score, self._information = score, information
        self._unreviewed += steps
        if self._unreviewed < REVIEW_PERIOD:
            return None
        self._unreviewed = 0
        return score, information

    def discount(self, weight: float) -> None:
        """Let all past scores count for less, so that they do not drown smaller ones to come."""
        self._sums, self._variances = weight * self._sums, weight**2 * self._variances

    def shifted(self, score: Vector, variance: Vector, information: Matrix) -> Vector | None:
        """Return the share kept after a batch's score, or None while the scores are plausible.

        ``variance`` is the score's own under the present estimate, and ``information`` is what
        has been gathered so far. All are relative to the size of each unknown.
        """
        if not self._detect_change:
            return None
        sums, variances, suspect = _added(self._sums, self._variances, score, variance)
        self._sums, self._variances = sums, variances
        if not suspect:
            return None
        falling = sums * self._noise.manifold.unit < 0.0
        alarms = sums * sums > np.where(falling, FALLING_VARIANCE_LEVELS, LEVELS) ** 2 * variances
        alarms &= ~falling | (variances > ROOM_TO_FALL)
        if not alarms.any():
            return None
        recent = np.where(alarms, 2.0 * variances, math.inf).min(axis=0)
        held, kept = information.diagonal(), np.ones(len(score))
        for j in np.flatnonzero(alarms.any(axis=0)):
            suspects = information[j] ** 2 > CONFOUNDED**2 * held[j] * held
            suspects[j] = True
            # The entries of one matrix are only one choice of axes, so they forget together.
            together = self._noise.manifold.same_cones(suspects)
            share = KEPT_ON_ALARM * recent[j] / max(held[j], recent[j])
            kept[together] = np.minimum(kept[together], share)
        sums[:, kept < 1.0] = 0.0
        return kept
