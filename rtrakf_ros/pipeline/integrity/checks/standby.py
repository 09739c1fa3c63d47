"""Fields that count only at rest, such as the yaw rate of wheels that skid.

In motion such a field is not fused. It is still evidence on the sensor that is, once it is known by
how much it skids, and it takes over when no other sensor tells its quantity.
"""

import math

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.integrity.monitor import (
    AT_REST,
    NEVER,
    Monitor,
    SensorSuite,
    is_at_rest,
    without,
)
from rtrakf_ros.pipeline.timing.clock import SECOND

FILLED_IN = 10
"""Two encoders that count so many different speeds do not always count the same."""
INTERVAL = SECOND // 10
"""It is compared with the filter no more often."""
FLOOR, SKID = 0.015, 0.1
"""Beyond its noise, it differs from the truth by this (m/s or rad/s), and by this share."""
LAG = 0.5
"""And by this share of what the rate has lately changed by, since either sensor may lag."""
CLEAR_MOTION = 0.08  # m/s or rad/s
DENIED = 4.0  # standard deviations
LEAST_GAIN, MOST_GAIN = 0.7, 5.0
FIRST_WEIGHT, MEMORY = 0.01, 300
"""The worth of a first guess of the gain, in squared rates, and the comparisons that it spans."""


class Skid:
    """One field's reading over the true rate, and how that scatters."""

    def __init__(self) -> None:
        self._square = self._product = FIRST_WEIGHT
        self._misfit = FIRST_WEIGHT
        self._before = 0.0

    @property
    def gain(self) -> float:
        return max(self._product / self._square, LEAST_GAIN)

    def compare(self, y: float, expected: float, *, learn: bool) -> tuple[float, float]:
        """Return the residual of a reading, and the variance that its skidding adds."""
        y, change = y / self.gain, expected - self._before
        self._before += change / 3
        # No gain explains another sign, or a reading where nothing moves.
        scaled = min(y * y, (MOST_GAIN * expected) ** 2) * (y * expected > 0)
        variance = FLOOR**2 + (SKID * y) ** 2 + (LAG * change) ** 2
        variance += self._misfit / self._square * scaled
        miss = y - expected
        if learn and y * expected > 0 and min(abs(y), abs(expected)) > CLEAR_MOTION:
            kept, reading = 1.0 - 1.0 / MEMORY, y * self.gain
            self._misfit = kept * self._misfit + min(miss * miss, 4 * variance, expected**2)
            self._square = kept * self._square + expected * expected
            self._product = kept * self._product + reading * expected
        return miss, variance


class Standby:
    """Of one sensor."""

    def __init__(self, monitor: Monitor, suite: SensorSuite) -> None:
        self._monitor, self._suite = monitor, suite
        # `only_at_rest` names a field, and so stands in for any other sensor's field of that name.
        self._replaced = {
            row: [
                (other, other.fields.index(monitor.fields[row]))
                for other in suite.monitors
                if monitor.fields[row] in {*other.fields} - {*other.sensor.measurement.only_at_rest}
            ]
            for row in monitor.sensor.resting_rows
        }
        self.skids = {row: Skid() for row in self._replaced if monitor.is_rate[row]}
        self._zeros = {
            row: Skid()
            for row in monitor.rates
            if monitor.measures[row] in q.ANGULAR_VELOCITY and monitor.tested and not monitor.is_imu
            if len(suite.readers(monitor.measures[row])) > 1
        } | self.skids
        """The rows that are compared at rest. A zero that the gyro denies is not fused."""
        self._denied: list[int] = []
        self.compares = bool(self._zeros)
        self._turn = monitor.measures.index("yaw_rate") if "yaw_rate" in monitor.measures else -1
        self._speeds: set[float] = set()
        self._compared, self._has_turned = NEVER, False

    def screened(self, stamp: int, values: list[float]) -> list[float]:
        """Return a reading with NaN for what has nothing to say in motion."""
        monitor, turn = self._monitor, self._turn
        if turn in monitor.unfilled and values[turn]:
            monitor.unfilled.remove(turn)
        unfilled = monitor.tested and turn in monitor.unfilled
        if unfilled and monitor.is_imu and self._is_turning():
            return without(values, [turn])
        if not (self._replaced or unfilled or self._denied) or is_at_rest(values):
            return without(values, self._denied) if self._denied else values
        values = values.copy()
        for row in self._replaced:
            gain = self.skids[row].gain if row in self.skids else 1.0
            values[row] = values[row] / gain if self.takes_over(row, stamp) else math.nan
        if unfilled and "vx" in monitor.measures:
            if len(self._speeds) < FILLED_IN:
                self._speeds.add(values[monitor.measures.index("vx")])
            elif self._is_turning_told(stamp):
                values[turn] = math.nan
        return values

    def takes_over(self, row: int, stamp: int) -> bool:
        others = self._replaced[row]
        return bool(others) and not any(other.tells(own, stamp) for other, own in others)

    def is_checked(self, row: int, stamp: int) -> bool:
        """Whether the filter has that rate from another sensor."""
        monitor = self._monitor
        if row in self._replaced:
            return not self.takes_over(row, stamp)
        return bool(self._suite.tell((monitor.measures[row],), stamp, but=monitor))

    def _is_turning(self) -> bool:
        """Whether another sensor has ever read a turn."""
        readers = self._suite.readers("yaw_rate")
        self._has_turned |= any(abs(other.latest[row]) > 2 * CLEAR_MOTION for other, row in readers)
        return self._has_turned

    def _is_turning_told(self, stamp: int) -> bool:
        told = self._suite.tell(("place", "yaw", "yaw_rate"), stamp, but=self._monitor)
        return bool(told) or self._suite.may_tell(("x", "y", "yaw", "yaw_rate"), stamp)

    def compare(
        self, stamp: int, x: Vector, P: Matrix, *, learn: bool
    ) -> tuple[Vector, Matrix, Vector] | None:
        """Return the residuals of what stands by, their Jacobian and their variances, if due."""
        monitor, since = self._monitor, stamp - self._compared
        if since < 0.9 * INTERVAL:
            return None
        self._compared, self._denied, at_rest = stamp, [], is_at_rest(monitor.latest)
        skids = self._zeros if at_rest else self.skids
        rows = [row for row in skids if self.is_checked(row, stamp)]
        if not (rows := [row for row in rows if not math.isnan(monitor.latest[row])]):
            return None
        expected, H = monitor.sensor.expect(x)
        for row in rows:  # A scale that is still being learned would explain any zero.
            if at_rest and (quantity := monitor.measures[row]) in q.ANGULAR_VELOCITY:
                H[row] = np.arange(len(x)) == self._suite.states.index(quantity)
                expected[row] = H[row].dot(x)
        e, variances = np.full((2, len(expected)), math.nan)
        for row in rows:
            is_in = learn and row not in monitor.excluded
            e[row], skid = skids[row].compare(monitor.latest[row], expected[row], learn=is_in)
            # Skidding lasts, so it does not average out over the comparisons of an epoch.
            alike = max(SECOND / 2 / since, 1.0)
            variances[row] = monitor.noise(row) ** 2 + H[row].dot(P).dot(H[row]) + alike * skid
            if not at_rest or abs(expected[row]) < AT_REST:
                monitor.last_seen = x
            if at_rest and monitor.tested and self._is_denied(row, stamp, x, P):
                self._denied.append(row)
        return e, H, variances

    def _is_denied(self, row: int, stamp: int, x: Vector, P: Matrix) -> bool:
        """Whether another sensor reads motion. The filter cannot tell: the zeros hold it down."""
        quantity, suite = self._monitor.measures[row], self._suite
        if quantity not in suite.states:
            return False
        state = suite.states.index(quantity)
        if suite.driver:  # Each of its samples sets the rate anew.
            return bool(x[state] ** 2 > DENIED**2 * (FLOOR**2 + P[state, state]))
        is_other = np.arange(len(x)) != state
        for other, own in suite.readers(quantity):
            if other is not self._monitor and other.tells(own, stamp):
                expected, H = other.sensor.expect(x * is_other)
                slopes = H[own] * is_other
                variance = FLOOR**2 + other.noise(own) ** 2 + slopes.dot(P).dot(slopes)
                if (other.believed[own] - expected[own]) ** 2 > DENIED**2 * variance:
                    return True
        return False
