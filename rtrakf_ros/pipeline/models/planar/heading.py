"""Find a planar robot's heading from the way it moves, where no sensor measures it.

An EKF cannot start from a heading that may be half a turn off. So until the heading is found,
yaw counts from the start, and driving only makes the position uncertain. The position then
follows its sensors, and the heading is the rotation that lays the dead-reckoned path on that track.
"""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from rtrakf_ros.core import ExtendedTransition, Matrix, Vector
from rtrakf_ros.pipeline.geometry import UNKNOWN_ANGLE_VARIANCE
from rtrakf_ros.pipeline.models.planar.model import VX, VY, YAW, X, Y
from rtrakf_ros.pipeline.models.seeding import absolute_fields
from rtrakf_ros.pipeline.sensors.measurements import mount_of
from rtrakf_ros.pipeline.sensors.sensor import Sensor

FOUND_SIGMA = 0.25
"""The standard deviation of the heading (rad) from which the EKF can carry on."""
STRAIGHT_FOR = 2.0
"""Seconds for which the robot is taken to keep its unknown direction."""
LEAST_FIXES = 5
MEMORY = 200
"""Fixes made in motion that count, so that a start that went wrong is forgotten."""
SCALE_ERROR = 3.0
"""The most by which a track and the path that explains it differ in size."""


class HeadingSearch:
    """Points in the plane are complex numbers here, so that a rotation is a product."""

    def __init__(self, sensors: Sequence[Sensor], states: int) -> None:
        # Turning the robot by an angle turns the offset of each compass the other way.
        self._turn = np.zeros(states)
        self._turn[YAW] = 1.0
        for sensor in sensors:
            if "yaw" in sensor.settings.bias and "yaw" not in absolute_fields(sensor):
                self._turn[sensor.bias_states[sensor.settings.bias.index("yaw")]] = -1.0
        self._lever = max(math.hypot(*mount_of(sensor.settings)[0][:2]) for sensor in sensors)
        self._path = 0j
        self._since_fix = 0.0
        self._forget()

    def _forget(self) -> None:
        self._fixes = 0
        self._path_at_fix = self._mean_path = self._mean_track = self._product = 0j
        self._path_spread = self._track_spread = 0.0

    def undirected(self, transition: ExtendedTransition, x: Vector) -> ExtendedTransition:
        """Change a transition so that the robot moves, but in no known direction."""
        F, _, drive, dt, known = transition
        assert drive is not None
        F[:YAW, YAW:] = drive[:YAW] = 0.0
        known = np.zeros(len(x)) if known is None else known
        known[:YAW] += (x[VX] ** 2 + x[VY] ** 2) * (STRAIGHT_FOR + self._since_fix + 0.5 * dt) * dt
        return transition._replace(known=known)

    def is_moving(self, x: Vector, P: Matrix) -> bool:
        """Whether the robot leaves the spread of its position in the time that it goes straight."""
        return bool(STRAIGHT_FOR**2 * (x[VX] ** 2 + x[VY] ** 2) > 0.1 * P[X, X])

    def advance(self, x: Vector, dt: float) -> None:
        self._path += complex(x[VX], x[VY]) * cmath.exp(1j * x[YAW]) * dt
        self._since_fix += dt

    def fix(self, x: Vector, P: Matrix) -> tuple[Vector, Matrix] | None:
        """Take note of a corrected position. Return the turned state once the heading is clear."""
        self._since_fix = 0.0
        variance = 0.5 * float(P[X, X] + P[Y, Y])
        position, sigma = complex(x[X], x[Y]), math.sqrt(variance)
        if self._fixes and abs(self._path - self._path_at_fix) < 0.1 * sigma:
            if self._fixes == 1:  # A receiver's first fix is its worst.
                self._mean_track = position
            return None
        self._add(position)
        slack = sigma + self._lever
        if math.sqrt(self._track_spread) > SCALE_ERROR * (math.sqrt(self._path_spread) + slack):
            self._forget()  # The track has jumped, and no rotation would fit it again.
        if self._fixes < LEAST_FIXES or not self._path_spread:
            return None
        rotation = self._product / self._path_spread
        misfit = self._track_spread - abs(rotation) ** 2 * self._path_spread
        # Errors of the track last for a while, so more fixes along the same path do not help.
        heading_variance = (max(variance, misfit) + self._lever**2) / (4 * self._path_spread)
        if heading_variance > FOUND_SIGMA**2 or abs(rotation) < 1 / SCALE_ERROR:
            return None
        return x + cmath.phase(rotation) * self._turn, self.widened(P, 4 * heading_variance)

    def _add(self, position: complex) -> None:
        self._fixes += 1
        self._path_at_fix = self._path
        weight = 1 / min(self._fixes, MEMORY)
        path, track = self._path - self._mean_path, position - self._mean_track
        self._mean_path += weight * path
        self._mean_track += weight * track
        self._product = (1 - weight) * (self._product + weight * track * path.conjugate())
        self._path_spread = (1 - weight) * (self._path_spread + weight * abs(path) ** 2)
        self._track_spread = (1 - weight) * (self._track_spread + weight * abs(track) ** 2)

    def widened(self, P: Matrix, heading_variance: float = UNKNOWN_ANGLE_VARIANCE) -> Matrix:
        """Add what the filter leaves out meanwhile: the heading, and where the mounts point."""
        P = P + heading_variance * np.outer(self._turn, self._turn)
        P[[X, Y], [X, Y]] += self._lever**2
        return P


def turned_forward(x: Vector, P: Matrix) -> tuple[Vector, Matrix] | None:
    """Without a speed sensor, reversing looks like driving on. Turn a reversing state around."""
    if x[VX] > -math.sqrt(P[VX, VX]):
        return None
    sign = np.ones(len(x))
    sign[[VX, VY]] = -1.0
    x = sign * x
    x[YAW] += math.pi
    return x, P * np.outer(sign, sign)


def drives_forward(x: Vector, P: Matrix) -> bool:
    """Whether the robot is clearly under way, in a known direction."""
    return bool(x[VX] > 3 * math.sqrt(P[VX, VX]) and P[YAW, YAW] < FOUND_SIGMA**2)
