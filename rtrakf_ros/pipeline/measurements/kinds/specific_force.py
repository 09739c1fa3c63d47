"""What an accelerometer reads. It drives the inertial model, or is a state of another."""

from collections.abc import Mapping
from typing import ClassVar

from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.measurements.kind import BuiltIn, Field
from rtrakf_ros.pipeline.messages.readers import IMU_TYPE, PartReader, imu_part


class SpecificForce(BuiltIn):
    parts: ClassVar[Mapping[str, PartReader]] = {IMU_TYPE: imu_part("linear_acceleration")}
    message_types = tuple(parts)
    fields = tuple(map(Field.standard, q.ACCELERATION))
