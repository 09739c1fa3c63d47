"""The forward speed and the yaw rate of a differential drive, from its joints' rates."""

from dataclasses import replace
from typing import Any

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.linalg import frozen
from rtrakf_ros.pipeline.errors import SettingsError
from rtrakf_ros.pipeline.measurements.body import ERRORS, RATE, VELOCITY, Body
from rtrakf_ros.pipeline.measurements.kind import BuiltIn
from rtrakf_ros.pipeline.measurements.kinds.angular_rate import AngularRate
from rtrakf_ros.pipeline.measurements.kinds.joints import joint_values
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
        self._rates = [f"{joint}_rate" for joint in joints]
        side = np.repeat([-1.0, 1.0], len(joints) // 2)
        self._kinematics = radius / len(joints) * np.array([np.abs(side), 2 * side / separation])

    def read(self, message: Any) -> Reading:
        with np.errstate(over="ignore", invalid="ignore"):
            return self._kinematics @ joint_values(message, self._rates), None

    def linearise(self, body: Body, states: Vector) -> tuple[Vector, Matrix]:
        return np.array([body.velocity[0], body.rate[2]]), _H
