"""The fields of a sensor that fail together, and the shapes that their faults can have."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from rtrakf_ros.core import Vector
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.integrity.monitor import NEVER, Monitor, SensorSuite
from rtrakf_ros.pipeline.measurements import reference_of
from rtrakf_ros.pipeline.measurements.kind import UNDECLARED

MOST_ROWS = 3
ROUGH_FAULT, NOISY_FAULT = 5.0, 20.0
"""A fault's size is so many of its kind's rough standard deviation, and so many of its own."""
TOLERANCE, PLACE_TOLERANCE = 0.25, 0.03
"""A slow error of this share of the rough standard deviation is no fault: 1.4°, or 3 cm."""
FIRST_SCATTER, SCATTER_MEMORY = 4.0, 30
"""The variance of an epoch's normalised innovation before it is known, and the epochs it spans."""
NEW = 20.0
"""For so many seconds a level's scatter is taken at face value."""
TRAVEL = (*q.VELOCITY, *(f"{axis}{of}_rate" for of in ("", "_flow") for axis in q.POSITION))
"""A velocity in the body's axes, in the world's, and through a medium."""
FAR, USUAL_MEMORY = 3.5, 40
"""An innovation is far off beyond so many times the usual size of so many before it."""


class Shape(NamedTuple):
    """The prior of a fault. Its second parameter is a level's slope, or a rate's scale error.

    An offset and a slope are in units of the fault's size. `cost` is in nats, beside the onset's.
    """

    name: str
    offset: float = 0.0
    second: float = 0.0
    offset_wander: float = 0.0
    second_wander: float = 0.0
    cost: float = 0.0


STEP = Shape("step", offset=1.0, offset_wander=0.01)
DRIFT = Shape("drift", second=0.07, second_wander=0.02, cost=1.0)
SCALE = Shape("scale", second=1.0, second_wander=0.01)
WANDER = Shape("wander", offset=0.3, offset_wander=0.2)
MOVED = Shape("moved", cost=2.0)
"""The filter is lost, and its position is off."""
TURNED = Shape("turned", cost=5.0)
"""The same with its heading."""
BIASED = Shape("biased", cost=1.0)
"""The sensor that drives the model has another bias."""


class Channel:
    """Some rows of one sensor.

    Attributes:
        shapes: The faults that its kind declares.
        scatter: By how much its innovations, summed over an epoch, exceed their variance.
        convicted_at: When it was last excluded, and `troubled_since` when that trouble began.

    """

    def __init__(self, monitor: Monitor, rows: list[int], suite: SensorSuite) -> None:
        self.monitor, self.name, self.rows, self._suite = monitor, monitor.name, rows, suite
        row, sensed = rows[0], monitor.sensor.measurement
        self.fields = [monitor.fields[row] for row in rows]
        self.numbers = [monitor.first + row for row in rows]
        self.quantity, self.unit = monitor.measures[row], monitor.units[row]
        self.is_rate, self.is_place = monitor.is_rate[row], row in monitor.place_rows
        self.stands_by = row in monitor.sensor.resting_rows
        self.rough = max(sensed.declared[row].sigma for row in rows)
        self.tolerance = (PLACE_TOLERANCE if self.is_place else TOLERANCE) * self.rough
        jumps = [STEP, WANDER if self.is_rate else DRIFT] * monitor.may_fail(row, "jump")
        scales = [SCALE] * (self.is_rate and monitor.may_fail(row, "convention"))
        self.shapes = [BIASED] * bool(jumps) if monitor.drives else jumps + scales
        self.is_declared = monitor.tested and bool(self.quantity or self.shapes)
        if self.quantity == "yaw_rate" and monitor.sensor.constants.priors.skids:
            # Wheels beside a gyro may skid by any amount, which is no fault of either.
            self.shapes, self.is_declared = [], False
        first = reference_of(self.quantity, [w.sensor.measurement for w in suite.monitors])
        self._reference = first and first.name
        self.scatter, self._epochs = FIRST_SCATTER, SCATTER_MEMORY // 4
        self._heard_for = 0.0
        self._usual, self._readings = self.rough**2, 0
        self.convicted_at = self.troubled_since = NEVER

    @property
    def is_out(self) -> bool:
        return self.rows[0] in self.monitor.excluded

    @property
    def is_rough(self) -> bool:
        """Whether it has scattered so much that the filter has yet to learn its noise."""
        return self.scatter > FIRST_SCATTER

    def leads(self, stamp: int) -> bool:
        """Whether the filter simply follows this rate, whose innovations then show no fault.

        They would only reward whichever hypothesis makes the motion look calmer.
        """
        if not self.is_rate or self._suite.driver:
            return False
        if self.quantity not in self._suite.states:  # Such as a velocity in the world's axes.
            return not self._suite.tell(q.VELOCITY, stamp, but=self.monitor)
        return self._reference not in self._suite.tell((self.quantity,), stamp, but=self.monitor)

    def witnesses(self, stamp: int) -> list[str]:
        """Name the other sensors in use that can show it to be wrong."""
        if self.is_place:
            related = ["place", *TRAVEL]
        elif self.is_rate:
            related = [self.quantity, q.axis_of(self.quantity), "place"]
        elif self.quantity == "altitude":
            related = [self.quantity, "vz", "z_rate"]
        elif self.monitor.sensor.measurement.reads_world_vector:
            related = [self.quantity, "yaw_rate"]
        else:
            related = [self.quantity, q.derivative_name(self.quantity, 1)]
        named = self._suite.tell(tuple(filter(None, related)), stamp, but=self.monitor)
        for other, row in self._suite.readers(self.quantity) if self.is_rate else ():
            if other is not self.monitor and other.tells_or_stands_by([row], stamp):
                named.append(other.name)
        driver = self._suite.driver if self._suite.trusts_driver or not self.is_place else None
        return [*dict.fromkeys([*named, driver.name] if driver and not self.is_rate else named)]

    def is_dispensable(self, stamp: int) -> bool:
        """Whether the filter can do without it for a moment. An IMU alone drifts too fast."""
        driver = self._suite.driver
        return not (self.is_place and driver and self.witnesses(stamp) == [driver.name])

    def peers(self, stamp: int) -> list[str]:
        """Name the other sensors in use that pin a level down, as dead reckoning does not."""
        suite, monitor = self._suite, self.monitor
        if not self.is_place:
            return suite.tell((self.quantity, "place"), stamp, but=monitor)
        axes = {monitor.measures[row] for row in self.rows} & {*q.POSITION} or {"x", "y"}
        return [
            *{
                other.name: None
                for other, row in suite.readers("place")
                if (other is not monitor or row not in self.rows)
                and other.tells(row, stamp)
                and (other.sensor.measurement.ranges or axes & {*other.measures})
            }
        ]

    def size(self) -> float:
        """Return the standard deviation of a fault. A rate can be off by all that it ever reads."""
        monitor = self.monitor
        own = max(max(monitor.noise(row), monitor.claim(row)) for row in self.rows)
        top = max(monitor.top[row] for row in self.rows) if self.is_rate else 0.0
        return max(ROUGH_FAULT * self.rough + NOISY_FAULT * own * (not self.is_rate), top)

    def slow_error(self, row: int) -> float:
        """Return the standard deviation of the lasting error that a sound field may have."""
        return max(self.monitor.claim(row), self.tolerance)

    def is_far(self, e: Vector) -> bool:
        """Whether a residual of its rows is beyond their slow error and their usual innovation."""
        least = FAR * math.sqrt(self._usual)
        misses = zip(self.rows, e.tolist(), strict=True)
        return any(abs(miss) > max(2 * self.slow_error(row), least) for row, miss in misses)

    def note_innovation(self, e: list[float]) -> None:
        """Take that of a reading of its sensor."""
        squared = sum(e[row] ** 2 for row in self.rows) / len(self.rows)
        if not math.isnan(squared):
            self._readings += self._readings < USUAL_MEMORY
            squared = min(squared, FAR * self._usual + self.tolerance**2)
            self._usual += (squared - self._usual) / self._readings

    def latest(self) -> Vector:
        values = (self.monitor.latest[row] for row in self.rows)
        return np.array([0.0 if math.isnan(y) else y for y in values])

    def is_stuck(self) -> bool:
        """Whether its last few readings were the same."""
        recent = [*itertools.islice(reversed(self.monitor.recent), MOST_ROWS)]
        return all(values[row] == recent[0][1][row] for _, values in recent for row in self.rows)

    def note_scatter(self, if_sound: float, at_best: float, seconds: float) -> None:
        """Take an epoch's mean square, if all is well and under its best explanation.

        A sensor that is rough from the start is not failing, but has yet to be learned.
        """
        self._heard_for += seconds
        is_new = self._heard_for < NEW and not self.is_rate
        squared = self.scatter * min(if_sound if is_new else at_best, FIRST_SCATTER)
        if math.isfinite(squared):
            self._epochs = min(self._epochs + 1, SCATTER_MEMORY)
            self.scatter = max(self.scatter + (squared - self.scatter) / self._epochs, 1.0)


def channels_of(monitor: Monitor, suite: SensorSuite) -> list[Channel]:
    """Group a sensor's fields by their kind and unit."""
    groups: dict[object, list[int]] = {}
    for row, kind in enumerate(monitor.sensor.measurement.kinds):
        nature = monitor.units[row], monitor.is_rate[row], bool(monitor.measures[row])
        groups.setdefault((kind, *nature, row in monitor.sensor.resting_rows), []).append(row)
    return [
        Channel(monitor, part, suite)
        for rows in groups.values()
        for part in ([[row] for row in rows] if _fail_apart(monitor, rows) else [rows])
    ]


def _fail_apart(monitor: Monitor, rows: list[int]) -> bool:
    """Ranges to several beacons do, unlike the axes of one vector."""
    is_range = rows[0] in monitor.place_rows and monitor.measures[rows[0]] in ("range", UNDECLARED)
    return is_range or len(rows) > MOST_ROWS
