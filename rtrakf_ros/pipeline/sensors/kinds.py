"""What a sensor measures. It is decided here, and all else asks its `Description`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.messages.readers import FIX_TYPE, IMU_TYPE
from rtrakf_ros.pipeline.sensors.base import SensorModel
from rtrakf_ros.pipeline.sensors.probing import Line, Probe, Response
from rtrakf_ros.pipeline.settings import SensorSettings

UNDECLARED = ""
"""Stands for the quantity of a field that means whatever a user's model makes of it."""


@dataclass(frozen=True, eq=False)
class Description(SensorSettings):
    """A sensor's parameters, and what it measures. `fields` only names parts of its message."""

    measures: tuple[str, ...] = ()
    """The quantity of each field, or UNDECLARED."""
    undeclared: Response = Response()  # noqa: RUF009
    """What the model's own equations show of the fields that are UNDECLARED."""

    @property
    def is_standard(self) -> bool:
        """Whether every field means what it does for a built-in sensor."""
        return UNDECLARED not in self.measures

    @property
    def ranges(self) -> bool:
        """Whether it measures the distance to its beacon."""
        return self.beacon is not None and "range" in self.measures

    @property
    def locates(self) -> bool:
        """Whether it measures a position in the world, or a range that ties one down."""
        return self.ranges or not {*self.measures}.isdisjoint(q.POSITION)

    @property
    def has_track(self) -> bool:
        """Whether its readings trace the body's path, in whatever units and axes."""
        return self.locates or (carries_position(self) and self.undeclared.tracks_position)

    @property
    def is_imu(self) -> bool:
        return self.type == IMU_TYPE and self.is_standard

    @property
    def is_fix(self) -> bool:
        return self.type == FIX_TYPE and self.is_standard

    def gives(self, quantity: str) -> bool:
        """Whether its readings determine a quantity, in whatever units."""
        return quantity in self.measures or quantity in self.undeclared.determines

    def line(self, quantity: str) -> Line | None:
        """Return the field that reads a quantity by itself, in whatever units."""
        if quantity in self.measures:
            return Line(self.measures.index(quantity), 1.0, 0.0)
        return self.undeclared.lines.get(quantity)

    @cached_property
    def speedometer(self) -> Line | None:
        """Its forward speed, unless an undeclared field might show some other motion meanwhile."""
        return self.line("vx") if self.undeclared.depends_on <= {"vx"} else None


def describe(sensor: SensorSettings, own: SensorModel | None, states: Sequence[str]) -> Description:
    """Of a user's `own` model, believe what it declares and what its equations show."""
    if own is None:
        return Description(**vars(sensor), measures=sensor.fields)
    probe = Probe(own, len(sensor.fields), states)
    measures = tuple(
        name if name in own.standard_fields or probe.returns_rate(row, name) else UNDECLARED
        for row, name in enumerate(sensor.fields)
    )
    others = [row for row, quantity in enumerate(measures) if quantity == UNDECLARED]
    return Description(**vars(sensor), measures=measures, undeclared=probe.response(others))


def has_wheels(sensor: SensorSettings) -> bool:
    """Whether a sensor's fields are the joints of a differential drive."""
    return sensor.wheel_radius is not None or sensor.wheel_separation is not None


def carries_position(sensor: SensorSettings) -> bool:
    """Whether its message has a position, or it has a beacon. That may be relative to anything."""
    return sensor.beacon is not None or not {*sensor.fields}.isdisjoint(q.POSITION)


def is_gyro(sensor: Description | None) -> bool:
    """Whether a sensor's rates are a gyro's own, and not the steps of its orientation."""
    return sensor is not None and sensor.type == IMU_TYPE and not sensor.differential


def reference_of(rate: str, sensors: Sequence[Description]) -> Description | None:
    """Return the sensor that a speed or a rate is taken from first: a gyro, if one reads it."""

    def rank(sensor: Description) -> tuple[bool, ...]:
        return rate in sensor.only_at_rest, not is_gyro(sensor), sensor.type == IMU_TYPE

    return min((sensor for sensor in sensors if rate in sensor.measures), key=rank, default=None)
