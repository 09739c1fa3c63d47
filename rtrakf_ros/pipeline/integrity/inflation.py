"""What is published beyond the filter's own covariance: the spread of the plausible hypotheses."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline.geometry import UNKNOWN_ANGLE_VARIANCE, wrap
from rtrakf_ros.pipeline.integrity.hypotheses import SUSPECT, Bank
from rtrakf_ros.pipeline.integrity.monitor import SensorSuite, length
from rtrakf_ros.pipeline.outputs import Revision
from rtrakf_ros.pipeline.timing.clock import SECOND

TEMPER = 2.5
"""Log odds are divided by this, since the shapes of faults are only roughly known."""
SUSPICION = 0.2
"""The least weight of a fault that is suspected."""
PLAUSIBLE = -10.0
"""Hypotheses with lower log odds leave the covariance as it is."""
RISK = 1e-3
"""The probability with which the truth may be beyond the protection level."""
RADIUS = math.sqrt(-2 * math.log(RISK))
"""The standard deviations that a normal error in the plane exceeds with that probability."""
PROTECTING = 1.8
"""The temper for the protection level: a fault counts from its first evidence, not before."""
FADED = 6
"""A shift is forgotten after so many of its time constants."""
LEAST_REACH = 0.5
"""Dead reckoning may be off by twice its top speed, and by this (m/s)."""
TAILS = 10.0
"""A sound receiver among buildings is now and then off by so many times its accuracy."""
EASING = 2.0
"""The time constant (s) in which a continuous frame follows a change of hypothesis."""


class Shift(NamedTuple):
    """By how much the state has followed a sensor that nothing bore out, and may be wrong."""

    size: Vector
    stamp: int
    lasts: int
    """The time constant (ns) in which it comes to be believed."""

    def weight(self, stamp: int) -> float:
        return math.exp((self.stamp - stamp) / self.lasts)


class Inflation:
    """Brought up to date once an epoch.

    Attributes:
        shifts: By whatever caused them.
        margin: By how much (m) the protection level exceeds what the published covariance gives.

    """

    def __init__(self, suite: SensorSuite) -> None:
        self._suite, self._pose = suite, suite.place + suite.attitude
        self.shifts: dict[object, Shift] = {}
        self.margin = 0.0
        self._widening: list[Revision] = []
        self._lean: tuple[Vector, Vector, int, int] | None = None
        self._share = 1.0
        self._behind: tuple[Vector, int] | None = None

    def review(self, stamp: int, bank: Bank, P: Matrix) -> None:
        self.shifts = {k: s for k, s in self.shifts.items() if stamp - s.stamp < FADED * s.lasts}
        suite, scores = self._suite, bank.scores - bank.scores.max()
        weights = np.exp(scores / TEMPER)
        spreads = np.maximum(bank.covariances.diagonal(0, 1, 2), 0.0)
        added = np.zeros(len(suite.states))
        if len(plausible := np.flatnonzero(scores[1:] > PLAUSIBLE) + 1):
            shares = weights[plausible] / (weights[0] + weights[plausible].sum())
            if bank.odds(bank.where(instead_of=None)) > SUSPECT:
                shares *= max(SUSPICION / shares.sum(), 1.0)
            squares = np.array([*map(suite.squared, bank.means[plausible])]) + spreads[plausible]
            added[self._pose] = shares.dot(squares[:, self._pose])
        for shift in self.shifts.values():
            added += min(shift.weight(stamp), 1.0) * shift.size[: len(added)] ** 2
        added[suite.attitude] = np.minimum(added[suite.attitude], UNKNOWN_ANGLE_VARIANCE)
        self._widening = [partial(_widened, added)] if added.any() else []
        if plane := suite.place[:2]:
            variances = P.diagonal()[plane]
            radii = np.sqrt(2 * np.maximum(scores / PROTECTING - math.log(RISK), 0.0))
            # The slack of sound sensors is generous, to spare them. It may at most double P.
            wide = variances + np.minimum(spreads[0, plane], variances)
            wide = wide + np.maximum(spreads[:, plane] - spreads[0, plane], 0.0)
            apart = np.sqrt(((bank.means[:, plane] - bank.means[0, plane]) ** 2).sum(axis=1))
            reach = radii * np.sqrt(wide.max(axis=1)) + apart * (radii > 0)
            own = RADIUS * math.sqrt((variances + added[plane]).max())
            self.margin = max(float(reach.max()) - own, 0.0)

    def lean(
        self, shift: Vector | None, stamp: int = 0, interval: int = 1, speed: float = 0.0,
        accuracy: float = 0.0,
    ) -> bool:  # fmt: skip
        """Publish the position where a sensor under test has it, which it reads each `interval`.

        If its residual has grown no faster than the body moves, dead reckoning is as likely wrong.
        But a residual of a few times its `accuracy` (m) is its own, and is hardly followed.
        """
        if shift is None:
            self._lean = None
            return False
        shift = shift[: len(self._suite.states)]
        rate = (shift - self._lean[0]) / interval if self._lean else shift / interval
        top = max(monitor.top[row] for monitor in self._suite.monitors for row in monitor.rows)
        is_gradual = length(rate) * SECOND < 2 * max(top, speed) + LEAST_REACH
        squared = length(shift) ** 2
        self._share = squared / (squared + (TAILS * accuracy) ** 2) if accuracy else 1.0
        self._lean = (shift, rate, stamp, interval) if is_gradual else None
        return is_gradual

    def keep_lean(self, correction: Vector) -> None:
        """Let the published position stay where it is, as the filter's is corrected."""
        if self._lean:
            shift, place = self._lean[0].copy(), self._suite.place
            shift[place] -= correction[place]
            self._lean = shift, *self._lean[1:]

    def ease(self, jump: Vector, stamp: int) -> None:
        """Let the published pose make a jump of the filter's gradually (REP 105)."""
        behind = self._remaining(stamp)
        behind[self._pose] -= jump[self._pose]
        behind[self._suite.attitude] = wrap(behind[self._suite.attitude])
        self._behind = behind, stamp

    def _remaining(self, stamp: int) -> Vector:
        if self._behind is None:
            return np.zeros(len(self._suite.states))
        behind, since = self._behind
        return behind * math.exp(min(since - stamp, 0) / SECOND / EASING)

    def revisions(self, stamp: int) -> list[Revision]:
        """Return what is done to a published state and its covariance."""
        shifts: list[Revision] = []
        if self._behind and stamp - self._behind[1] < 2 * FADED * EASING * SECOND:
            shifts.append(partial(_eased, self._remaining(stamp), self._suite.attitude))
        if self._lean and stamp - self._lean[2] < 3 * self._lean[3]:
            shift, rate, since, interval = self._lean
            shifts.append(
                partial(_leaning, shift + rate * min(stamp - since, interval), self._share)
            )
        return shifts + self._widening

    def protection_level(self, P: Matrix) -> float:
        """Return the radius (m) around a published position, whose covariance is in P."""
        if not (plane := self._suite.place[:2]):
            return math.nan
        i, j = plane[0], plane[-1]
        a, b, c = P.item(i, i), P.item(j, j), P.item(i, j) * (i != j)
        return RADIUS * math.sqrt((a + b) / 2 + math.hypot((a - b) / 2, c)) + self.margin


def _eased(behind: Vector, angles: list[int], x: Vector, P: Matrix) -> tuple[Vector, Matrix]:
    x = x + behind
    x[angles] = wrap(x[angles])
    return x, P + np.outer(behind, behind)


def _leaning(shift: Vector, share: float, x: Vector, P: Matrix) -> tuple[Vector, Matrix]:
    return x + share * shift, P + np.outer(shift, shift) / 4


def _widened(variances: Vector, x: Vector, P: Matrix) -> tuple[Vector, Matrix]:
    return x, P + np.diag(variances)
