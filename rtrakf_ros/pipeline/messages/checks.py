"""Readers that also check a driver: an IMU's mount against gravity, and an Odometry's twist."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from rtrakf_ros.pipeline.errors import MessageError
from rtrakf_ros.pipeline.geometry import rotation_from_angles
from rtrakf_ros.pipeline.messages.readers import Context, Reader, Reading, unwrap

GRAVITY = 9.81
_LEAST, _MOST = 0.7 * GRAVITY, 1.3 * GRAVITY
MEMORY = 200
"""The readings over which the direction of gravity is averaged."""
_QUARTER = math.pi / 2
_ROLL_AND_PITCH = {
    "+x": (0.0, -_QUARTER),
    "-x": (0.0, _QUARTER),
    "+y": (_QUARTER, 0.0),
    "-y": (-_QUARTER, 0.0),
    "+z": (0.0, 0.0),
    "-z": (math.pi, 0.0),
}
LOST = 9999.0
"""The variance by which a driver says that it has lost track."""
NO_BOTTOM = -32.768
"""The speed by which the DVLs of Teledyne and Nortek say that they have no echo."""
UNDER_WAY = 0.05
"""From this speed (m/s), no instrument goes to exact zeros on three axes by measuring."""


class GroundImuReader:
    """With no mount given, takes the yaw rate of an IMU on its side about the axis that is up.

    Unturned it would read no turns, and look very quiet. One that seems upside down is only
    reported, since some drivers give gravity the wrong sign.
    """

    def __init__(
        self, make: Callable[[Context], Reader], context: Context, *, may_level: bool, checked: bool
    ) -> None:
        """`make` builds the plain reader. A user's model may know the mount: not `checked`."""
        self._make, self._context, self._reader = make, context, make(context)
        self._may_level, self.checked, rotation = may_level, checked, context.rotation
        self._assumed_up = np.eye(3)[2] if rotation is None else rotation[2]
        self._mean, self._samples = (0.0, 0.0, 0.0), 0
        self.up: str | None = None
        """The IMU's axis that points up, such as "+z", once gravity has shown it."""

    def read(self, message: Any) -> Reading:
        felt = message.linear_acceleration
        plausible = _LEAST < math.hypot(felt.x, felt.y, felt.z) < _MOST
        if plausible and float(message.linear_acceleration_covariance[0]) != -1.0:
            self._samples = n = self._samples + (self._samples < MEMORY)
            x, y, z = self._mean
            self._mean = x + (felt.x - x) / n, y + (felt.y - y) / n, z + (felt.z - z) / n
            if n < MEMORY:  # After that the choice stands, also on the steepest slope.
                self._choose_up()
        return self._reader.read(message)

    def _choose_up(self) -> None:
        along, axis = max(zip(self._mean, "xyz", strict=True), key=lambda pair: abs(pair[0]))
        up = ("+" if along > 0 else "-") + axis
        if up != self.up:
            self.up = up
            if self._may_level:
                roll, pitch = _ROLL_AND_PITCH["+z" if axis == "z" else up]
                rotation = rotation_from_angles(roll, pitch, 0.0)
                self._assumed_up = rotation[2]
                self._reader = self._make(replace(self._context, rotation=rotation))

    def complaint(self) -> str | None:
        """Say so if the mount in use does not have gravity pointing down."""
        if not self.checked or self.up is None:
            return None
        if self._assumed_up.dot(self._mean) > 0.7 * math.hypot(*self._mean):
            return None
        roll, pitch = _ROLL_AND_PITCH[self.up]
        return (
            f"Gravity says that the IMU's {self.up} axis points up, but its mount does not. "
            f"Try a mount with roll {roll:.4f} and pitch {pitch:.4f}."
        )


class TwistWatch:
    """Notices an Odometry whose twist is no measurement, though it reads as rest.

    Many from scan matching fill in none, and visual ones send zeros once they have lost track.
    """

    def __init__(self, reader: Reader, of_the_pose: Reader | None = None) -> None:
        """`of_the_pose` reads the same fields from the pose's steps, while there is no twist."""
        self._reader, self._of_the_pose = reader, of_the_pose
        self._has_tracked = self._has_moved = False

    def read(self, message: Any) -> Reading:
        if float(message.twist.covariance[0]) < LOST:
            self._has_tracked = True
        elif self._has_tracked and not message.twist.twist.linear.x:
            raise MessageError(f"its speed is zero with a variance of {LOST:g} or more", "lost")
        if self._of_the_pose:
            twist = message.twist.twist
            if twist.linear.x or twist.linear.y or twist.angular.z:
                self._of_the_pose = None
            elif stepped := self._stepped(self._of_the_pose, message):
                return stepped
        return self._reader.read(message)

    def _stepped(self, of_the_pose: Reader, message: Any) -> Reading | None:
        try:
            values, _ = of_the_pose.read(message)
        except MessageError:
            if self._has_moved:
                raise
            return None
        self._has_moved |= bool(np.nan_to_num(values).any())
        return (values, None) if self._has_moved else None


class BottomLock:
    """Drops what a DVL sends in place of a velocity, once the bottom is out of its reach."""

    def __init__(self, reader: Reader) -> None:
        self._reader, self._was_under_way = reader, False

    def read(self, message: Any) -> Reading:
        twist, covariance = unwrap(message, "twist")
        speeds = twist.linear.x, twist.linear.y, twist.linear.z
        is_marked = sum(abs(speed - NO_BOTTOM) < 1e-3 for speed in speeds) > 1
        is_disowned = covariance is not None and covariance[0] < 0
        if is_marked or is_disowned or (self._was_under_way and not any(speeds)):
            raise MessageError(f"{speeds} stands for no velocity", "lost")
        self._was_under_way = all(speeds) and math.hypot(*speeds) > UNDER_WAY
        return self._reader.read(message)
