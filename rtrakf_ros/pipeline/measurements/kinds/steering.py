"""The speed and the steering angle of a car, as the speed and the yaw rate of its fixed axle."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline.errors import MessageError, SettingsError
from rtrakf_ros.pipeline.measurements.body import ERRORS, RATE, VELOCITY, Body
from rtrakf_ros.pipeline.measurements.kind import BuiltIn, Field, State
from rtrakf_ros.pipeline.measurements.kinds.joints import JointRates, joint_values
from rtrakf_ros.pipeline.measurements.kinds.velocity import Velocity
from rtrakf_ros.pipeline.messages.readers import JOINT_TYPE, Reading
from rtrakf_ros.pipeline.settings import SensorSettings
from rtrakf_ros.pipeline.settings.spelling import as_vector

DRIVE_TYPES = ("ackermann_msgs/msg/AckermannDriveStamped", "ackermann_msgs/msg/AckermannDrive")
SCALE = 0.1
"""How far the turns may be from those of the given wheelbase: the linkage's ratio, understeer."""
OFFSET, OFFSET_DRIFT = 0.03, 1e-4
"""What the steering may read when straight (rad), and how far that wanders in one second."""
LEAST_GAIN = 0.1
"""However slow the car, its yaw rate errs by so many rad/s for each radian that the angle does."""
LARGEST_ANGLE = 2.0
"""A forklift steers up to a right angle. More (rad) is another unit, or the steering wheel's."""
_STEERING_WORDS = ("steer", "hinge")


class Steering(BuiltIn):
    """The base is the middle of the fixed axle, unless the `mount` is behind it and so is that.

    The noise of `yaw_rate`, and its `offset`, are those of the steering angle.
    """

    message_types = (*DRIVE_TYPES, JOINT_TYPE)
    fields = (Velocity.fields[0], Field.standard("vy"), Field.standard("yaw_rate"))
    reads_states, is_relative_to_states = False, True

    @classmethod
    def is_asked_for(cls, settings: SensorSettings) -> bool:
        return settings.wheelbase is not None or settings.type in DRIVE_TYPES

    def __init__(self, settings: SensorSettings) -> None:
        if settings.wheelbase is None:
            raise SettingsError(f"{settings.key('wheelbase')} is missing: from axle to axle (m)")
        self._wheelbase = settings.wheelbase
        if settings.type == JOINT_TYPE:
            self._take_joints(settings)
        mount = np.zeros(3) if settings.mount is None else settings.mount.ravel()
        if len(mount) not in (3, 6):
            raise SettingsError(f"{settings.key('mount')}: expected x, y, yaw")
        ahead, self._left = float(mount[0]), float(mount[1])
        self._ahead = max(ahead, 0.0)
        names = ("vx", "vy", "yaw_rate") if ahead < 0 else ("vx", "yaw_rate")
        self._offsets = np.zeros(2)
        if settings.offset is not None:
            self._offsets = as_vector(settings.key("offset"), settings.offset, 2)
        axle = np.array([min(ahead, 0.0), 0.0, 0.0])
        own, is_learned = self.taking("offset", replace(settings, mount=axle, offset=None))
        super().__init__(replace(own, fields=names))
        self.fields = (*self.fields[:2], self.fields[2]._replace(sigma=0.02, scale_sigma=SCALE))
        self._gain = 0.0
        if is_learned is not False:
            self.states = (State("steering_offset", OFFSET, OFFSET_DRIFT, self._offsets.item(1)),)
            self.reported = {"steering_offset": "rad"}

    def _take_joints(self, settings: SensorSettings) -> None:
        joints = settings.fields
        named = [name for name in joints if any(word in name.lower() for word in _STEERING_WORDS)]
        self._steered = named if 0 < len(named) < len(joints) else [*joints[-1:]]
        driven = [name for name in joints if name not in self._steered]
        if not (driven and settings.wheel_radius):
            raise SettingsError(
                f"sensors.{settings.name}: steering from a JointState needs wheel_radius, and as "
                "fields the wheels' joints and then the steering's"
            )
        self._rates, self._radius = JointRates(driven), settings.wheel_radius

    def _speed_and_angle(self, message: Any) -> tuple[float, float]:
        if self.settings.type != JOINT_TYPE:
            drive = getattr(message, "drive", message)
            return drive.speed, drive.steering_angle
        rates, angles = self._rates.read(message), joint_values(message, self._steered)
        return self._radius * sum(rates.tolist()) / len(rates), sum(angles.tolist()) / len(angles)

    def read(self, message: Any) -> Reading:
        speed, angle = (np.array(self._speed_and_angle(message)) - self._offsets).tolist()
        if abs(angle) > LARGEST_ANGLE:
            raise MessageError(f"{angle} is no steering_angle of the wheels in radians", "unusable")
        # The twist of one radian's worth of travel, which stays finite at a right angle.
        forward, turn = math.cos(angle), math.sin(angle) / self._wheelbase
        along = forward - turn * self._left
        at_mount = math.hypot(along, turn * self._ahead) if self._ahead else along
        if abs(at_mount) < 1e-3:
            raise MessageError("the car turns about the wheel that measures its speed", "unusable")
        return np.array([speed * forward / at_mount, 0.0, speed * turn / at_mount]), None

    def aim(self, y: Vector) -> None:
        """The yaw rate is v tan(δ) / L, which changes with δ by this gain."""
        speed, _, rate = np.nan_to_num(y).tolist()
        tangent = min(abs(self._wheelbase * rate / speed), 10.0) if speed else 0.0
        self._gain = speed / self._wheelbase * (1.0 + tangent**2)

    def noise_shape(self) -> Matrix:
        return np.diag([1.0, 1.0, max(abs(self._gain), LEAST_GAIN)])

    def linearise(self, body: Body, states: Vector) -> tuple[Vector, Matrix]:
        H = np.eye(ERRORS, ERRORS + len(states))[
            [VELOCITY.start, VELOCITY.start + 1, RATE.stop - 1]
        ]
        H[2, ERRORS:] = self._gain
        veer = self._gain * float((states - self._offsets[1]).sum())
        return np.array([*body.velocity[:2], body.rate[2] + veer]), H

    def tuned(self, found: Mapping[str, float]) -> dict[str, object]:
        return {"offset": [self._offsets.item(0), *found.values()]} if found else {}
