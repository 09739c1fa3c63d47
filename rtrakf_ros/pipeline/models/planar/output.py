"""Publish nothing impossible, and keep the pose in `odom` continuous (REP 105).

When a stop shows the gyro's bias, the filter sees that the whole path so far was bent, and moves
the robot to where it has really come. A controller would take that for motion. So in `odom`, what
is learned applies from now on: the frame absorbs the rest, and the covariance is inflated by it.
"""

import functools
import math

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.linalg import solve_definite
from rtrakf_ros.pipeline.geometry import turn, wrap
from rtrakf_ros.pipeline.models.planar.model import VX, VY, YAW, YAW_RATE
from rtrakf_ros.pipeline.outputs import Revision
from rtrakf_ros.pipeline.startup.seeding import replaced

NEGLIGIBLE = 1e-9
"""A constant that has changed by less has moved no pose by a millimetre in an hour."""
FASTEST = {VX: 150.0, VY: 150.0, YAW_RATE: 35.0}
"""In m/s and rad/s: beyond any racing car, and beyond the range of a gyro."""
_ANY = min(FASTEST.values())


def impossible(x: Vector) -> list[int]:
    """Return the states of the twist that no robot can have."""
    return [state for state, most in FASTEST.items() if abs(x.item(state)) > most]


def within_reason(x: Vector, P: Matrix) -> tuple[Vector, Matrix]:
    """Return the state with each impossible speed or rate as unknown."""
    if math.hypot(*x[VX : YAW_RATE + 1].tolist()) < _ANY or not (states := impossible(x)):
        return x, P
    x = x.copy()
    x[states] = 0.0
    return x, replaced(P, states, np.diag([FASTEST[state] ** 2 for state in states]))


class Continuity:
    """The turn and the shift from the filter's own frame to `odom`."""

    def __init__(self, x: Vector) -> None:
        self._constants = x[YAW_RATE + 1 :]
        self._angle, self._shift = 0.0, (0.0, 0.0)

    def absorb(self, x: Vector, P: Matrix, heading_change: float | None) -> None:
        """Take back what a step did to the pose by way of the constants.

        A compass corrects the heading at once, by `heading_change`, but not the path before.
        """
        first = YAW_RATE + 1
        change, causes = x[first:] - self._constants, list(range(first, len(x)))
        if heading_change is not None:
            change, causes = np.append(change, heading_change), [*causes, YAW]
        if not change.dot(change) > NEGLIGIBLE**2:
            return
        self._constants, rows = x[first:], P.take(causes, axis=0)
        weights = solve_definite(rows.take(causes, axis=1), change)
        if weights is None:
            return
        dx, dy, turned = weights.dot(rows[:, :VX]).tolist()
        kept = _placed(x[0] - dx, x[1] - dy, self._angle, self._shift)
        if heading_change is None:
            self._angle -= turned
        own = turn(x[0], x[1], self._angle)
        self._shift = kept[0] - own[0], kept[1] - own[1]

    def revision(self) -> Revision:
        """Return what gives the state in `odom` as that frame lies now."""
        return functools.partial(_in_odom, self._angle, self._shift)


def _placed(x: float, y: float, angle: float, shift: tuple[float, float]) -> tuple[float, float]:
    x, y = turn(x, y, angle)
    return x + shift[0], y + shift[1]


def _in_odom(
    angle: float, shift: tuple[float, float], x: Vector, P: Matrix
) -> tuple[Vector, Matrix]:
    """Return the state in `odom`, with a covariance that covers its way from the filter's."""
    if not (angle or any(shift)):
        return x, P
    apart = np.zeros(len(x))
    apart[:YAW] = _placed(x[0], x[1], angle, shift) - x[:YAW]
    apart[YAW] = wrap(angle)
    return x + apart, P + apart[:, None] * apart
