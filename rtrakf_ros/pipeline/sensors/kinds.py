"""What kind of sensor some parameters describe."""

from collections.abc import Sequence

from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.messages.readers import IMU_TYPE
from rtrakf_ros.pipeline.settings import SensorSettings


def has_wheels(sensor: SensorSettings) -> bool:
    """Whether a sensor's fields are the joints of a differential drive."""
    return sensor.wheel_radius is not None or sensor.wheel_separation is not None


def locates(sensor: SensorSettings) -> bool:
    """Whether a sensor ties the position to the world."""
    return sensor.beacon is not None or not {*sensor.fields}.isdisjoint(q.POSITION)


def reference_of(rate: str, sensors: Sequence[SensorSettings]) -> SensorSettings | None:
    """Return the sensor that a speed or a rate is taken from first: an IMU, if one reads it."""
    readers = [s for s in sensors if rate in s.fields]
    return min(readers, key=lambda s: (rate in s.only_at_rest, s.type != IMU_TYPE), default=None)
