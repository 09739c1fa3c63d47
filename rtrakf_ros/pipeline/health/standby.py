"""Rates that say "at rest", and those that count only then, such as a skidding robot's yaw rate.

A rate of zero is the best measurement there is, unless another sensor shows motion: wheels do not
see a robot being turned by hand, and a field that a driver never fills in reads zero too. A field
that counts only at rest stands by in motion, and takes over when no other sensor tells it.
"""

import math

from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.health import wording
from rtrakf_ros.pipeline.health.inflation import Inflation
from rtrakf_ros.pipeline.health.monitor import AT_REST, NEVER, Monitor, SensorSuite
from rtrakf_ros.pipeline.ledger import Faults
from rtrakf_ros.pipeline.measurements.kind import UNDECLARED
from rtrakf_ros.pipeline.timing.clock import SECOND

LARGEST_BIAS = 0.1
"""No working sensor reads more at rest (m/s or rad/s)."""
CLEAR = 4.0
"""So many standard deviations from what a sensor reads at rest are motion."""
BASELINE = 10, 100
"""The readings at rest that show a sensor's bias, and the most that are remembered."""
LINGER = SECOND // 2
NAMED_FROM = 0.15
"""Less unseen motion (m or rad) comes of sensors that do not stop at the same instant."""
NAMED_AFTER = SECOND
BY_HAND = 10 * SECOND
"""Unseen motion that lasts longer may as well be a bias that has changed."""
FILLED_IN = 10
"""Two encoders that count so many different speeds do not always count the same."""
_MAY_BE_UNFILLED = ("vx", "yaw_rate")
_CONSTRAINTS = ("vy", "vz", "roll_rate", "pitch_rate")


class _Zero:
    """One field's claims that nothing moves, against another sensor of the same field."""

    def __init__(self, other: Monitor, row: int) -> None:
        self.other, self.row = other, row
        self._baseline, self._count = 0.0, 0
        self.start = self.moved_at = self._stamp = NEVER
        self.distance = 0.0

    def is_heard(self, stamp: int) -> bool:
        """Whether the other sensor is measuring."""
        other, row = self.other, self.row
        silent = stamp - other.heard > other.patience
        return not (silent or row in other.excluded or math.isnan(other.latest[row]))

    def is_denied(self, stamp: int) -> bool:
        """Take note of another zero."""
        other, row = self.other, self.row
        dt, self._stamp = min(stamp - self._stamp, SECOND) / SECOND, stamp
        if not self.is_heard(stamp):
            return False
        value = other.latest[row]
        rate, known = value - self._baseline, self._count >= BASELINE[0]
        if abs(rate) > AT_REST and abs(rate) > max(
            0.0 if known else LARGEST_BIAS, CLEAR * other.noise(row)
        ):
            if stamp - self.moved_at > LINGER:
                self.start, self.distance = stamp, 0.0
            self.moved_at = stamp
            if stamp - self.start > BY_HAND and abs(value) < LARGEST_BIAS:
                self._count = 0
        if stamp - self.moved_at <= LINGER:
            self.distance += rate * dt
            return True
        self._count = min(self._count + 1, BASELINE[1])
        self._baseline += rate / self._count
        return False


class Standby:
    """Watches the rates of one sensor."""

    def __init__(
        self, monitor: Monitor, suite: SensorSuite, faults: Faults, inflation: Inflation
    ) -> None:
        self._monitor, self._suite, self._faults, self._inflation = (
            monitor,
            suite,
            faults,
            inflation,
        )
        self._others = {
            row: [_Zero(other, own) for other, own in suite.readers(field) if other is not monitor]
            for row, field in enumerate(monitor.measures)
            if field != UNDECLARED and (monitor.is_rate[row] or row in monitor.sensor.resting_rows)
        }
        # `only_at_rest` names a field, and so stands in for any other sensor's field of that name.
        self._replaced = {
            row: [
                _Zero(other, other.fields.index(monitor.fields[row]))
                for other in suite.monitors
                if monitor.fields[row] in {*other.fields} - {*other.sensor.measurement.only_at_rest}
            ]
            for row in monitor.sensor.resting_rows
        }
        self._rows = [
            row
            for row, field in enumerate(monitor.measures)
            if field in _MAY_BE_UNFILLED or (self._others.get(row) and field not in _CONSTRAINTS)
        ]
        self._resting = monitor.sensor.resting_rows
        self._kinds: dict[int, str] = {}
        self._turn = monitor.measures.index("yaw_rate") if "yaw_rate" in monitor.measures else -1
        self._speeds: set[float] = set()

    def denied(self, stamp: int, values: list[float]) -> list[int]:
        """Return the rows whose zero another sensor denies."""
        denied = []
        for row in self._rows:
            if math.isnan(values[row]):
                continue
            if values[row] and not (row in self._resting and _is_at_rest(values)):
                self._monitor.unfilled.discard(row)
                if row in self._kinds:
                    self._end(row, stamp)
            elif not self._monitor.tested:
                continue
            elif zeros := [zero for zero in self._others[row] if zero.is_denied(stamp)]:
                denied.append(row)
                self._name(row, zeros[0], stamp, values)
            elif self._kinds.get(row) == "frozen":
                denied.append(row)
            elif row in self._kinds:
                self._end(row, max(zero.moved_at for zero in self._others[row]))
        return denied

    def waiting(self, stamp: int, values: list[float]) -> list[int]:
        """Return the rows that have nothing to say in motion."""
        unfilled = self._monitor.tested and self._turn in self._monitor.unfilled
        if not (self._resting or unfilled) or _is_at_rest(values):
            return []
        rows = [row for row in self._resting if not self._takes_over(row, stamp)]
        fields = self._monitor.measures
        if unfilled and "vx" in fields:
            if len(self._speeds) < FILLED_IN:
                self._speeds.add(values[fields.index("vx")])
            elif self._is_turning_told(stamp):
                rows.append(self._turn)
        return rows

    def _takes_over(self, row: int, stamp: int) -> bool:
        others = self._replaced[row]
        told = (zero.is_heard(stamp) and zero.other.tells(zero.row, stamp) for zero in others)
        return bool(others) and not any(told)

    def _is_turning_told(self, stamp: int) -> bool:
        told = self._suite.tell(("place", "yaw", "yaw_rate"), stamp, but=self._monitor)
        return bool(told) or self._suite.may_tell(("x", "y", "yaw", "yaw_rate"), stamp)

    def _name(self, row: int, zero: _Zero, stamp: int, values: list[float]) -> None:
        if abs(zero.distance) < NAMED_FROM or zero.moved_at - zero.start < NAMED_AFTER:
            return
        monitor, other = self._monitor, zero.other.name
        name, field = monitor.name, monitor.fields[row]
        kind = self._kinds.setdefault(
            row, "unseen_motion" if not monitor.is_imu and _is_at_rest(values) else "frozen"
        )
        if kind == "frozen":
            account = wording.stuck_at_zero(name, field, [other], monitor.fields_without(row))
        else:
            sure = stamp - zero.start <= BY_HAND and field not in q.VELOCITY
            account = wording.unseen(name, field, other, zero.distance, sure=sure)
            if not sure:
                sizes = dict.fromkeys(self._suite.moved_by(field), zero.distance / 2)
                self._inflation.inflate(zero, sizes, stamp, 6 * BY_HAND)
        self._faults.report(name, kind, zero.start, account, field)

    def _end(self, row: int, stamp: int) -> None:
        monitor = self._monitor
        self._faults.end(monitor.name, self._kinds.pop(row), stamp, monitor.fields[row])


def _is_at_rest(values: list[float]) -> bool:
    return not any(map(AT_REST.__lt__, map(math.fabs, values)))
