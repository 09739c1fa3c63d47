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


def is_gyro(sensor: SensorSettings | None) -> bool:
    """Whether a sensor's rates are a gyro's own, and not the steps of its orientation."""
    return sensor is not None and sensor.type == IMU_TYPE and not sensor.differential


def reference_of(rate: str, sensors: Sequence[SensorSettings]) -> SensorSettings | None:
    """Return the sensor that a speed or a rate is taken from first: a gyro, if one reads it."""

    def rank(sensor: SensorSettings) -> tuple[bool, ...]:
        return rate in sensor.only_at_rest, not is_gyro(sensor), sensor.type == IMU_TYPE

    return min((sensor for sensor in sensors if rate in sensor.fields), key=rank, default=None)
