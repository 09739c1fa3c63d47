"""Notice an Odometry whose twist is no measurement, though it reads as rest.

Many from scan matching fill in none, and visual ones send zeros once they have lost track.
"""

import math
from typing import Any

from rtrakf_ros.pipeline.errors import MessageError
from rtrakf_ros.pipeline.messages.readers import Reader, Reading

FAR = 1.0  # m
LOST = 9999.0
"""The variance by which a driver says that it has lost track."""


class TwistWatch:
    """Reads as the reader does that it is given."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._start: tuple[float, float] | None = None
        self._has_twist = self._has_moved = self._has_tracked = False

    def read(self, message: Any) -> Reading:
        if float(message.twist.covariance[0]) < LOST:
            self._has_tracked = True
        elif self._has_tracked and not message.twist.twist.linear.x:
            raise MessageError(f"its speed is zero with a variance of {LOST:g} or more", "lost")
        if not self._has_twist:
            velocity, position = message.twist.twist.linear, message.pose.pose.position
            self._has_twist = bool(velocity.x or velocity.y)
            self._start = self._start or (position.x, position.y)
            self._has_moved |= math.dist(self._start, (position.x, position.y)) > FAR
        return self._reader.read(message)

    def complaint(self) -> str | None:
        """Say so if the pose has moved with no velocity at all."""
        if self._has_twist or not self._has_moved:
            return None
        return "Its pose moves, but its twist is always zero. Set its fields to x y yaw."
