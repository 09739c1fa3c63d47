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
from itertools import repeat

import numpy as np

from rtrakf_ros.core.kalman import Innovation
from rtrakf_ros.core.linalg import Matrix, Vector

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
# Nor is a spike that follows a large innovation by chance. Steady acceleration gives about 4,
# and a departure that grows faster is caught at the next reading.
SPIKE = 6.0
# Outliers that point opposite ways are noise that has grown, and so are the next so many readings.
ERRATIC = 20
# Within so many readings of the last outlier, another is more likely a spike than a departure.
SPIKY = 200


class _Entry:
    """One entry's CUSUM of its innovations, and the running mean and variance of its readings."""

    def __init__(self) -> None:
        self.previous = self.evidence = self.mean = self.variance = self.earlier_variance = 0.0

    def follows(self, y: float, w: float, rate: float) -> bool:
        """Count a reading, and return whether its whitened innovation follows on from the last."""
        offset, self.earlier_variance = y - self.mean, self.variance
        self.mean += rate * offset
        self.variance = (1.0 - rate) * (self.variance + rate * offset * offset)
        expected, self.previous = CORRELATION * self.previous, w
        evidence = self.evidence + expected * (w - 0.5 * expected)
        self.evidence = 0.0 if evidence < 0.0 else EVIDENCE if evidence > EVIDENCE else evidence
        return evidence > EVIDENCE


class Departure:
    """Watches a lone sensor's whole readings."""

    def __init__(self, entries: int) -> None:
        """Start with no record."""
        self._entries = [_Entry() for _ in range(entries)]
        self._readings = self._erratic_until = 0
        self._last: Innovation | None = None
        self._outlier_at, self._spiky = -SPIKY, False

    def shows(self, y: Vector, innovation: Innovation, limit: float) -> bool:
        """Count a reading, and return whether the body has set off."""
        entries, whitened = self._entries, innovation.cut_back(limit)
        if innovation.entries != len(entries):
            return False
        self._readings, self._last = self._readings + 1, innovation
        rate = 1.0 / (self._readings if self._readings < LATELY else LATELY)
        if not sum(map(_Entry.follows, entries, y.tolist(), whitened, repeat(rate))):
            return False
        if shown := self._new(innovation.squared, innovation.W):
            for entry in entries:
                entry.evidence = 0.0
        return shown

    def leaps(self, innovation: Innovation) -> bool:
        """Return whether an outlier is the second step of a departure too sudden for the gate."""
        if innovation.entries != len(self._entries):
            return False
        if since := self._readings - self._outlier_at:
            self._outlier_at, self._spiky = self._readings, since < SPIKY
        last, self._last = self._last, innovation
        before = np.zeros(innovation.entries) if last is None else innovation.W.dot(last.e)
        earlier, now = math.sqrt(before.dot(before)), math.sqrt(innovation.squared)
        cosine = before.dot(innovation.whitened) / (earlier * now) if earlier > NOTABLE else 0.0
        if cosine < -CORRELATION:
            self._erratic_until = self._readings + ERRATIC
        recedes = cosine > CORRELATION and RECEDING * earlier < now < SPIKE * earlier
        return bool(recedes and not self._spiky and self._new(earlier**2, innovation.W))

    def _new(self, squared: float, W: Matrix) -> bool:
        """Return whether a whitened size exceeds the motion lately seen, and is not just noise."""
        variances = [entry.earlier_variance for entry in self._entries]
        motion = 2.0 * float((W.diagonal() ** 2).dot(variances))
        return squared > motion and self._readings >= self._erratic_until


def growth(share: Matrix, w: Vector, most: float) -> float:
    """Return the factor by which a variance must grow to explain a whitened innovation.

    ``share`` is what it has put into the innovation's covariance, whitened likewise.
    """
    felt, size = float(share.trace()), float((share * share).sum())
    if felt > FELT or not size > 0.0:
        return 1.0
    return min(max(1.0 + (float(w.dot(share).dot(w)) - felt) / size, 1.0), most)
