"""Tell real changes of the motion from changes of its estimate.

A delay d and a mount m put a sensor at p − v d + R m, so they show only where v or R changes. An
EKF would take the noise and the corrections of its own v and R for such changes, and on a steady
drive settle on a wrong constant with a small error bar. So a change counts only beyond the
estimate's own error.
"""

import math

from rtrakf_ros.core import ExtendedTransition, Matrix, Vector
from rtrakf_ros.pipeline.calibration.constants import Constants
from rtrakf_ros.pipeline.geometry import turn, wrap
from rtrakf_ros.pipeline.models.planar.model import VX, VY, YAW, YAW_RATE

BACKLASH = 3.0
"""An estimate moves by up to so many of its standard deviations while the truth stays."""


class Manoeuvre:
    """Follows the twist and the heading with backlash."""

    def __init__(self) -> None:
        self._twist = [0.0, 0.0, 0.0]
        self._heading: tuple[float, float] | None = None
        """With its standard deviation, at the last position."""
        self._play = self._unproven = 0.0
        self._constants: Constants | None = None
        self._mounted: dict[int, int] = {}
        self._arm = self._shift = 0j

    def twist(self, x: Vector, P: Matrix) -> list[float]:
        """Return the twist as far as it is proven, by which a delay is to be judged."""
        twist = self._twist
        for state in VX, VY, YAW_RATE:
            gap, variance = x.item(state) - twist[state - VX], P.item(state, state)
            if gap * gap > BACKLASH * BACKLASH * variance:
                self._twist = twist = twist.copy()  # The history keeps the earlier one.
                twist[state - VX] += gap - math.copysign(BACKLASH * math.sqrt(variance), gap)
        return twist

    def note_turn(self, constants: Constants, x: Vector, P: Matrix) -> None:
        """Find how much of the turn since the last position may be the estimate's alone."""
        before, now = self._heading, (x.item(YAW), math.sqrt(P.item(YAW, YAW)))
        self._heading, self._constants = now, constants
        if before:
            sigma = max(before[1], now[1])
            play = min(max(self._play + wrap(now[0] - before[0]) / sigma, -BACKLASH), BACKLASH)
            self._unproven += (play - self._play) * sigma
            self._play = play

    def note_arm(self, constants: Constants, believed: Vector) -> None:
        """Follow the first sensor's mount. A new estimate of it is no new view of the heading."""
        self._mounted = self._mounted or constants.mount
        if self._mounted and constants.mount == self._mounted:
            arm = complex(believed.item(self._mounted[0]), believed.item(self._mounted[1]))
            self._shift, self._arm = self._shift + arm - self._arm, arm

    def tie(self, transition: ExtendedTransition, x: Vector, believed: Vector | None) -> None:
        """Write into a step that neither of those swings the sensor about."""
        if not ((self._unproven or self._shift) and self._constants):
            return
        F, _, drive, _, _ = transition
        assert drive is not None
        constants, across = self._constants, x.item(YAW) + math.pi / 2
        for axis, swing in enumerate(turn(self._shift.real, self._shift.imag, across)):
            F[axis, YAW] -= swing
            drive[axis] += swing * x.item(YAW)
        arms = {state: (-(axis == 0), -(axis == 1)) for axis, state in constants.mount.items()}
        slopes = {state: turn(*arm, across) for state, arm in arms.items()}
        if constants.delay is not None:
            slopes[constants.delay] = turn(self._twist[0], self._twist[1], across)
        for state, slope in slopes.items():
            for axis in range(2):
                F[axis, state] += self._unproven * slope[axis]
                if believed is not None:
                    drive[axis] -= self._unproven * slope[axis] * believed[state]

    def tied(self) -> None:
        """Take note that the step has been taken."""
        self._unproven, self._shift = 0.0, 0j
