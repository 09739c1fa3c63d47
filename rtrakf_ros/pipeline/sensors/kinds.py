"""What kind of sensor some parameters describe."""

from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.settings import SensorSettings


def has_wheels(sensor: SensorSettings) -> bool:
    """Whether a sensor's fields are the joints of a differential drive."""
    return sensor.wheel_radius is not None or sensor.wheel_separation is not None


def locates(sensor: SensorSettings) -> bool:
    """Whether a sensor ties the position to the world."""
    return sensor.beacon is not None or not {*sensor.fields}.isdisjoint(q.POSITION)
