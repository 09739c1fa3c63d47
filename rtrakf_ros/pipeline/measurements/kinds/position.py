"""Where the sensor is in the world: a point, a pose or a satellite fix."""

from typing import Any

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.linalg import frozen
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.measurements.body import ERRORS, POSITION, Body
from rtrakf_ros.pipeline.measurements.kind import BuiltIn, Field
from rtrakf_ros.pipeline.messages.readers import (
    FIX_TYPE,
    POINT_TYPES,
    POSE_TYPES,
    Context,
    Part,
    require_fix,
    unwrap,
    vector_part,
)

_H = frozen(np.eye(ERRORS)[POSITION])


def _point(message: Any, context: Context) -> Part:
    return vector_part(unwrap(message, "point")[0], None, None)


def _pose(message: Any, context: Context) -> Part:
    pose, covariance = unwrap(message, "pose")
    return vector_part(pose.position, covariance, None)


def _fix(message: Any, context: Context) -> Part:
    require_fix(message)
    position = context.datum.locate(message.latitude, message.longitude, message.altitude)
    known = message.position_covariance_type != 0
    return Part(position.tolist(), message.position_covariance if known else None)


class Position(BuiltIn):
    parts = dict.fromkeys(POINT_TYPES, _point) | dict.fromkeys(POSE_TYPES, _pose) | {FIX_TYPE: _fix}
    message_types = tuple(parts)
    fields = tuple(map(Field.standard, q.POSITION))
    frame, locates, reads_states = "world", True, False

    def linearise(self, body: Body, states: Vector) -> tuple[Vector, Matrix]:
        return body.position, _H
