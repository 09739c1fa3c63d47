"""How fast the body turns, in the base's axes: by a gyro, or by odometry."""

from typing import Any

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.linalg import frozen
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.measurements.body import ERRORS, RATE, Body
from rtrakf_ros.pipeline.measurements.kind import BuiltIn, Field
from rtrakf_ros.pipeline.measurements.kinds.velocity import WHEEL_SCALE
from rtrakf_ros.pipeline.messages.readers import (
    IMU_TYPE,
    TWIST_TYPES,
    Context,
    Part,
    imu_part,
    unwrap,
    vector_part,
)
from rtrakf_ros.pipeline.settings import SensorSettings

GYRO_SCALE = 0.01
"""How far a MEMS gyro's scale may be from 1."""
RATE_OFFSET = 0.005
"""What is left of an offset (rad/s) after a driver has zeroed it. `bias` allows for more."""
_H = frozen(np.eye(ERRORS)[RATE])


def _twist(message: Any, context: Context) -> Part:
    twist, covariance = unwrap(message, "twist")
    return vector_part(twist.angular, covariance, context.rotation, 3)


class AngularRate(BuiltIn):
    parts = dict.fromkeys(TWIST_TYPES, _twist) | {IMU_TYPE: imu_part("angular_velocity")}
    message_types = tuple(parts)
    fields = tuple(map(Field.standard, q.ANGULAR_VELOCITY))

    def __init__(self, settings: SensorSettings) -> None:
        super().__init__(settings)
        scale = GYRO_SCALE if settings.type == IMU_TYPE else WHEEL_SCALE
        turns = self.fields[2]._replace(scale_sigma=scale, offset_sigma=RATE_OFFSET)
        self.fields = (*self.fields[:2], turns)

    def linearise(self, body: Body, states: Vector) -> tuple[Vector, Matrix]:
        return body.rate, _H
