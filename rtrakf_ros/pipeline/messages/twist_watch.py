"""Notice an Odometry that fills in no twist, as many from scan matching do: it reads as rest."""

import math
from typing import Any

from rtrakf_ros.pipeline.messages.readers import Reader, Reading

FAR = 1.0  # m


class TwistWatch:
    """Reads as the reader does that it is given."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._start: tuple[float, float] | None = None
        self._has_twist = self._has_moved = False

    def read(self, message: Any) -> Reading:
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
