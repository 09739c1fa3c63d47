"""How much of the past to keep: forgetting with age, and forgetting when the noise shifts."""

from __future__ import annotations

import math

import numpy as np

from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import (
    Matrix,
    Stack,
    Vector,
    WritableMatrix,
    combine,
    overwrite,
    scaled_columns,
    transposed,
)
from rtrakf_ros.core.noise import NoiseModel
from rtrakf_ros.core.options import Options

# Scores are reviewed in batches of this many steps.
REVIEW_PERIOD = 5
# Scores are summed over about this many steps. Each sum has its own alarm level, in standard
# deviations. Short sums of products of Gaussians have long tails, except as a variance falls.
HORIZONS = np.array([[50.0], [500.0], [5000.0]])
LEVELS = np.array([[7.5], [5.5], [4.5]])
FALLING_VARIANCE_LEVELS = np.array([[5.7], [5.0], [4.5]])
FEW_TESTS = 4  # The levels are for so many unknowns.
# A variance with less recent information than this is as good as on its floor. Its score may keep
# asking for less, but that is no shift.
ROOM_TO_FALL = 2.0
# Where two scores are correlated by more than this, either unknown may be the one that moved.
CONFOUNDED = 0.35
# An alarm keeps this share of the information that came in over its horizon.
KEPT_ON_ALARM = 0.1
# A gap is no evidence that the noise has changed, so it costs at most this much of the memory.
LONGEST_AGEING = 0.2

_ONES = np.ones(REVIEW_PERIOD)
_DECAY = 1.0 - REVIEW_PERIOD / HORIZONS
_LOWEST_SQUARED_LEVELS = FALLING_VARIANCE_LEVELS**2


def forgotten(J: Matrix, kept: Vector) -> Matrix:
    """Return the information matrix with this share kept of each unknown's."""
    root = np.sqrt(kept)
    return scaled_columns(transposed(scaled_columns(transposed(J), root)), root)


@kernel
def _alarmed(
    sums: WritableMatrix, variances: WritableMatrix, score: Vector, variance: Vector, unit: Vector,
    decay: Matrix, margin: float,
) -> Vector | None:  # fmt: skip
    """Add to each horizon's sums and their variances, and test them.

    Where any is too large, it returns each unknown's information over the shortest horizon that
    raises an alarm, which for the others is infinite.
    """
    overwrite(sums, decay * sums + score)
    overwrite(variances, decay * decay * variances + variance)
    if not (sums * sums > _LOWEST_SQUARED_LEVELS * variances).any():
        return None
    recent, alarm = np.full(len(score), math.inf), False
    for horizon in range(len(sums)):
        for j in range(len(score)):
            total, spread = sums[horizon, j], variances[horizon, j]
            falling = total * unit[j] < 0.0
            level = FALLING_VARIANCE_LEVELS[horizon, 0] if falling else LEVELS[horizon, 0]
            beyond = total * total > (level * level + margin) * spread
            if beyond and (spread > ROOM_TO_FALL or not falling):
                recent[j], alarm = min(recent[j], 2.0 * spread), True
    return recent if alarm else None


@kernel
def _sum(evidence: Stack, count: int, total: WritableMatrix) -> None:
    overwrite(total, combine(_ONES[:count], evidence[:count]))


class Batch:
    """Sums evidence, each a (d+1, d) matrix of information above score, over so many steps."""

    def __init__(self, unknowns: int, period: int) -> None:
        """Start empty."""
        self._period = period
        self._evidence = np.zeros((REVIEW_PERIOD, unknowns + 1, unknowns))
        self._total = np.zeros((unknowns + 1, unknowns))
        self._count = self._steps = 0

    def blank(self) -> Matrix:
        """Return where to write the next evidence, which counts once it is added."""
        if self._count == REVIEW_PERIOD:
            _sum(self._evidence, self._count, self._evidence[0])
            self._count = 1
        place: Matrix = self._evidence[self._count]
        return place

    def add(self, steps: int = 1) -> Matrix | None:
        """Count that evidence for so many steps, and return the sum whenever it is complete.

        The next sum overwrites it.
        """
        self._count += 1
        self._steps += steps
        if self._steps < self._period:
            return None
        _sum(self._evidence, self._count, self._total)
        self._count = self._steps = 0
        return self._total


class Memory:
    """Tells, for each unknown, which share of its information survives a step."""

    def __init__(
        self, noise: NoiseModel, options: Options, *, period: int = REVIEW_PERIOD, tests: int = 1
    ) -> None:
        """Start with no past, for scores that are each the sum of ``period``.

        So many ``tests`` together raise no more false alarms than a few would.
        """
        self._margin = 2.0 * math.log(max(tests / FEW_TESTS, 1.0))
        self._decay = _DECAY ** (period / REVIEW_PERIOD)
        self._noise = noise
        self._forgetting_time = options.forgetting_time
        self.ages = options.forgetting_time is not None
        self._detect_change = options.detect_change
        self._now = 0.0
        self._last_informed = np.zeros(noise.dimension)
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
        unit = self._noise.manifold.unit
        recent = _alarmed(
            self._sums, self._variances, score, variance, unit, self._decay, self._margin
        )
        if recent is None:
            return None
        held, kept = information.diagonal(), np.ones(len(score))
        for j in np.flatnonzero(recent < math.inf):
            suspects = information[j] ** 2 > CONFOUNDED**2 * held[j] * held
            suspects[j] = True
            # The entries of one matrix are only one choice of axes, so they forget together.
            together = self._noise.manifold.same_cones(suspects)
            share = KEPT_ON_ALARM * recent[j] / max(held[j], recent[j])
            kept[together] = np.minimum(kept[together], share)
        self._sums[:, kept < 1.0] = 0.0
        return kept
