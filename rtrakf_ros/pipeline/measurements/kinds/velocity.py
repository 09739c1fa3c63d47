"""How fast the sensor moves, in the base's axes. A model without a heading takes the world's."""

from dataclasses import replace
from typing import Any

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.linalg import frozen
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.geometry import rotation_of
from rtrakf_ros.pipeline.measurements.body import ERRORS, VELOCITY, Body
from rtrakf_ros.pipeline.measurements.kind import BuiltIn, Field
from rtrakf_ros.pipeline.messages.readers import (
    ABSENT,
    ODOMETRY_TYPE,
    TWIST_TYPES,
    Context,
    Part,
    unwrap,
    vector_part,
)

WHEEL_SCALE = 0.03
"""How far a speed's scale may be from 1: a tyre's wear, load and pressure."""
_H = frozen(np.eye(ERRORS)[VELOCITY])


def _twist(message: Any, context: Context) -> Part:
    twist, covariance = unwrap(message, "twist")
    return vector_part(twist.linear, covariance, context.rotation)


def _odometry(message: Any, context: Context) -> Part:
    part = _twist(message, context)
    if not context.world_velocity:
        return part
    attitude = rotation_of(message.pose.pose.orientation)
    return Part(ABSENT) if attitude is None else replace(part, rotation=attitude)


class Velocity(BuiltIn):
    parts = dict.fromkeys(TWIST_TYPES, _twist) | {ODOMETRY_TYPE: _odometry}
    message_types = tuple(parts)
    fields = Field.standard("vx", scale_sigma=WHEEL_SCALE), *map(Field.standard, q.VELOCITY[1:])
    reads_states = False

    def linearise(self, body: Body, states: Vector) -> tuple[Vector, Matrix]:
        return body.velocity, _H
