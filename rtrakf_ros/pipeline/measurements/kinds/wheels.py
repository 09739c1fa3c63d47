"""The forward speed and the yaw rate of a differential drive, from its wheels' joints."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.linalg import frozen
from rtrakf_ros.pipeline.errors import SettingsError
from rtrakf_ros.pipeline.measurements.body import ERRORS, RATE, VELOCITY, Body
from rtrakf_ros.pipeline.measurements.kind import BuiltIn
from rtrakf_ros.pipeline.measurements.kinds.angular_rate import AngularRate
from rtrakf_ros.pipeline.measurements.kinds.joints import JointRates
from rtrakf_ros.pipeline.measurements.kinds.velocity import Velocity
from rtrakf_ros.pipeline.messages.readers import JOINT_TYPE, Reading
from rtrakf_ros.pipeline.settings import SensorSettings

_H = frozen(np.eye(ERRORS)[[VELOCITY.start, RATE.stop - 1]])


class Wheels(BuiltIn):
    """Its settings name as `fields` the left joints, and then as many right ones."""

    message_types = (JOINT_TYPE,)
    reads_states = False

    @classmethod
    def is_asked_for(cls, settings: SensorSettings) -> bool:
        return settings.wheel_radius is not None or settings.wheel_separation is not None

    def __init__(self, settings: SensorSettings) -> None:
        super().__init__(replace(settings, fields=("vx", "yaw_rate")))
        self.fields = Velocity.fields[0], AngularRate(settings).fields[2]
        radius, separation, joints = (
            settings.wheel_radius,
            settings.wheel_separation,
            settings.fields,
        )
        if settings.type != JOINT_TYPE or not (radius and separation and joints) or len(joints) % 2:
            raise SettingsError(
                f"sensors.{settings.name}: wheels need type JointState, wheel_radius, "
                "wheel_separation, and as fields the left joints and then as many right ones"
            )
        self._rates, side = JointRates(joints), _sides(joints)
        self._kinematics = radius / len(joints) * np.array([np.abs(side), 2 * side / separation])

    def read(self, message: Any) -> Reading:
        with np.errstate(over="ignore", invalid="ignore"):
            return self._kinematics @ self._rates.read(message), None

    def linearise(self, body: Body, states: Vector) -> tuple[Vector, Matrix]:
        return np.array([body.velocity[0], body.rate[2]]), _H


def _sides(joints: Sequence[str]) -> Vector:
    """Return −1 for left and 1 for right. Joints that are listed axle by axle go by their names."""
    named = np.array([("right" in name.lower()) - ("left" in name.lower()) for name in joints])
    half = len(joints) // 2
    is_by_axle = named.all() and not named.sum() and abs(named[:half].sum()) < half
    return named.astype(np.float64) if is_by_axle else np.repeat([-1.0, 1.0], half)
