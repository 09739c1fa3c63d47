"""Telling that a body sets off, from a lone sensor.

What a filter learns at rest says nothing of how the body moves: Q is next to nothing. R answers
the first large innovations much sooner than Q does, and a motion that R has swallowed can be a
local maximum of the likelihood, which no gradient leaves.

Noise, however large, does not follow on from one innovation to the next. So innovations that do
are taken for motion, where they exceed all the motion that the sensor has lately seen. On a body
that is already under way, such a run is as likely a burst of sensor error, and is left alone.
"""

from __future__ import annotations

import math

import numpy as np

from rtrakf_ros.core.kalman import Innovation
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import Matrix, Vector, WritableMatrix, dot

# A CUSUM test of each entry, for this correlation of successive innovations against none. White
# innovations reach this log-likelihood ratio about once in 100,000 steps.
CORRELATION = 0.8
EVIDENCE = 9.0
# The motion lately seen is the mean square distance between two of about this many readings.
LATELY = 50
# A variance that makes up less than this share of the innovation's is hardly felt.
FELT = 0.25
# One innovation tells the size of a motion only roughly. A larger one calls again.
LARGEST_GROWTH = 100.0
LARGEST_LEAP = 1e12  # From the floor back to the guess.
# An outlier goes on from the innovation before where that was this many standard deviations, the
# cosine between them is CORRELATION or more, and it is this many times as long. A jump is not.
NOTABLE = 3.0
RECEDING = 1.5
# Outliers that point opposite ways are noise that has grown, and so are the next so many readings.
ERRATIC = 20

_PREVIOUS, _EVIDENCE, _MEAN, _VARIANCE = range(4)


class Departure:
    """Watches a lone sensor's whole readings."""

    def __init__(self, entries: int) -> None:
        """Start with no record."""
        self._record = np.zeros((4, entries))
        self._readings = self._erratic_until = 0
        self._last = np.zeros(entries)

    def leaps(self, innovation: Innovation) -> bool:
        """Return whether an outlier is the second step of a departure too sudden for the gate."""
        if len(innovation.e) != len(self._last):
            return False
        before, self._last = innovation.W.dot(self._last), innovation.e
        earlier, now = math.sqrt(before.dot(before)), math.sqrt(innovation.squared)
        cosine = before.dot(innovation.whitened) / (earlier * now) if earlier > NOTABLE else 0.0
        if cosine < -CORRELATION:
            self._erratic_until = self._readings + ERRATIC
        return bool(
            cosine > CORRELATION
            and now > RECEDING * earlier
            and innovation.squared > _motion(self._record, innovation.W)
            and self._readings >= self._erratic_until
        )

    def shows(self, y: Vector, innovation: Innovation, limit: float) -> bool:
        """Count a reading, and return whether the body has set off."""
        if len(y) != len(self._last):
            return False
        self._readings, self._last = self._readings + 1, innovation.e
        rate = 1.0 / (self._readings if self._readings < LATELY else LATELY)
        shown = _sets_off(self._record, y, innovation.W, innovation.whitened, limit, rate)
        return shown and self._readings >= self._erratic_until


def _motion(record: Matrix, W: Matrix) -> float:
    """Return the motion lately seen, on the scale of a squared whitened innovation."""
    total = 0.0
    for i in range(len(W)):
        total += 2.0 * record[_VARIANCE, i] * W[i, i] ** 2
    return total


@kernel
def _sets_off(
    record: WritableMatrix, y: Vector, W: Matrix, whitened: Vector, limit: float, rate: float
) -> bool:
    squared = dot(whitened, whitened)
    cut = math.sqrt(limit / squared) if squared > limit else 1.0
    follows, motion = False, _motion(record, W)
    for i in range(len(y)):
        w, expected = cut * whitened[i], CORRELATION * record[_PREVIOUS, i]
        evidence = record[_EVIDENCE, i] + expected * (w - 0.5 * expected)
        follows |= evidence > EVIDENCE
        record[_PREVIOUS, i], record[_EVIDENCE, i] = w, min(max(evidence, 0.0), EVIDENCE)
        variance, offset = record[_VARIANCE, i], y[i] - record[_MEAN, i]
        record[_MEAN, i] += rate * offset
        record[_VARIANCE, i] = (1.0 - rate) * (variance + rate * offset * offset)
    if not (follows and squared > motion):
        return False
    for i in range(len(y)):
        record[_EVIDENCE, i] = 0.0
    return True


def growth(share: Matrix, w: Vector, most: float) -> float:
    """Return the factor by which a variance must grow to explain a whitened innovation.

    ``share`` is what it has put into the innovation's covariance, whitened likewise.
    """
    felt, size = float(share.trace()), float((share * share).sum())
    if felt > FELT or not size > 0.0:
        return 1.0
    return min(max(1.0 + (float(w.dot(share).dot(w)) - felt) / size, 1.0), most)
