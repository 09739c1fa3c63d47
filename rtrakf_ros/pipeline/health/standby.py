"""Fields that count only at rest, such as the yaw rate of wheels that skid.

In motion they stand by: they check the sensor that measures in their place, and take over when it
falls silent.
"""

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

from rtrakf_ros.core import Vector
from rtrakf_ros.pipeline.sensors.sensor import Sensor
from rtrakf_ros.pipeline.timing.clock import SECOND

AT_REST = 0.02  # m/s or rad/s
CLEAR_MOTION = 0.1
SILENCE = SECOND // 2
LEAST_PAIRS, MEMORY = 20, 200
SKID = 10.0
"""The most by which wheels and a gyro differ without one being in other units."""


class _Heard(NamedTuple):
    stamp: int
    sensor: str
    value: float


class _Comparison:
    """The recent ratio of one sensor's readings to another's."""

    def __init__(self) -> None:
        self._pairs = 0
        self._product = self._square = self._reference_square = 0.0

    def add(self, value: float, reference: float) -> None:
        self._pairs = n = min(self._pairs + 1, MEMORY)
        self._product += (value * reference - self._product) / n
        self._square += (value * value - self._square) / n
        self._reference_square += (reference * reference - self._reference_square) / n

    @property
    def ratio(self) -> float:
        """NaN unless the two clearly move together."""
        together = self._product**2 > 0.5 * self._square * self._reference_square
        known = together and self._pairs >= LEAST_PAIRS
        return self._product / self._reference_square if known else math.nan


class Standby:
    """Sees every measurement, in the order of the stamps."""

    def __init__(self, sensors: Collection[Sensor]) -> None:
        resting = {field for sensor in sensors for field in sensor.settings.only_at_rest}
        self._instead = {
            sensor.name: resting.intersection(sensor.fields) - {*sensor.settings.only_at_rest}
            for sensor in sensors
        }
        self._replaced = {field for fields in self._instead.values() for field in fields}
        self._latest: dict[str, _Heard] = {}
        self._comparisons: dict[tuple[str, str, str], _Comparison] = {}

    def screen(self, sensor: Sensor, stamp: int, y: Vector) -> Vector:
        """Return the reading with NaN for what is withheld."""
        for field in self._instead[sensor.name]:
            if not math.isnan(value := float(y[sensor.fields.index(field)])):
                self._latest[field] = _Heard(stamp, sensor.name, value)
        if not sensor.resting_rows or not any(abs(value) > AT_REST for value in y.tolist()):
            return y
        y = y.copy()
        for row in sensor.resting_rows:
            field = sensor.fields[row]
            other = self._latest.get(field)
            if other and abs(stamp - other.stamp) <= SILENCE:
                if abs(y[row]) > CLEAR_MOTION:
                    pair = other.sensor, field, sensor.name
                    self._comparisons.setdefault(pair, _Comparison()).add(other.value, y[row])
            elif field in self._replaced:
                continue
            y[row] = math.nan
        return y

    def complaints(self, sensor: str) -> Iterator[str]:
        """Say so if a sensor has the wrong sign or unit, judged by those that stand by."""
        for (checked, field, reference), comparison in self._comparisons.items():
            ratio = comparison.ratio
            if checked == sensor and (ratio < 0 or ratio > SKID):
                remedy = "its mount, and both signs" if ratio < 0 else "that both are in SI units"
                yield f"Its {field} is {ratio:.2g} times that of {reference}. Check {remedy}."
