"""Find a planar robot's heading from the way it moves, where no sensor measures it.

An EKF cannot start from a heading that may be half a turn off. So until the heading is found, yaw
counts from the start, and the unknown rotation from there to the world is two more states, its
cosine and its sine. The position is linear in those, so the filter finds them from any start.
That is exact on the plane, and sooner done than `startup.heading`, which needs no such linearity.
"""

import math
from collections.abc import Sequence

import numpy as np

from rtrakf_ros.core import ExtendedTransition, Matrix, Vector
from rtrakf_ros.core.gate import Ruling, Surprise, Verdict
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.geometry import UNKNOWN_ANGLE_VARIANCE, turn
from rtrakf_ros.pipeline.models.planar.model import VX, VY, YAW, YAW_RATE, X, Y
from rtrakf_ros.pipeline.quantities import POSITION
from rtrakf_ros.pipeline.startup.seeding import replaced, turned_around
from rtrakf_ros.pipeline.timing.clock import SECOND

ANY_ROTATION = math.sqrt(0.5)
"""The standard deviation of the cosine, and of the sine, of an angle that may be anything."""
FOUND_SIGMA = 0.25
"""The standard deviation of the heading (rad) from which the EKF can carry on."""
FOUND_SIGMA_BY_TRACK = 0.6
"""The same once the turns since the start are lost. Sparse fixes never show it better."""
SCALE_ERROR = 3.0
"""The most by which a track and the path that explains it differ in size."""
LET_GO = 3.0
"""A standard deviation of so many times a constant's own says next to nothing about that."""
TRACK_PATIENCE = 5 * SECOND
"""After so long without a position, the search is not about to end. Receivers send each second."""


def starts_without_heading(sensors: Sequence[Sensor], yaw_variance: float) -> bool:
    """Whether the robot is placed in a world in which nothing gives its heading."""
    located = any(sensor.measurement.has_track for sensor in sensors)
    return located and yaw_variance > 1 and not any(sensor.compass for sensor in sensors)


class RotationStates:
    """The cosine and the sine of the unknown rotation, which are the states `rotation`."""

    def __init__(self, sensors: Sequence[Sensor], rotation: list[int], states: int) -> None:
        self._rotation = rotation
        # Turning the robot by an angle turns the offset of each compass the other way.
        self._turn = np.zeros(states)
        self._turn[YAW] = 1.0
        for sensor in sensors:
            if (compass := sensor.measurement.line("yaw")) and not sensor.compass:
                self._turn[sensor.bias_states[sensor.bias_rows.index(compass.row)]] = -compass.gain
        self._locating = [sensor for sensor in sensors if sensor.measurement.has_track]
        self._tracked_at: int | None = None

    def defers(self, sensor: Sensor, stamp: int) -> bool:
        """Whether a user's model must wait, since it would take this yaw for the world's."""
        if self._tracked_at is None or sensor.measurement.has_track:
            self._tracked_at = stamp
        response = sensor.measurement.undeclared
        # A compass here has a bias, which is turned with the robot.
        is_compass = "yaw" in response.lines and response.depends_on.isdisjoint(POSITION)
        needs_heading = "yaw" in response.depends_on and not is_compass
        is_tracking = stamp - self._tracked_at < TRACK_PATIENCE
        return needs_heading and is_tracking and not sensor.measurement.has_track

    def _lever(self, x: Vector) -> Vector:
        """Return where the first sensor is from the robot's centre, before the rotation."""
        ahead, left, _ = self._locating[0].measurement.lever  # TF may tell only later.
        return np.array(turn(ahead, left, x[YAW]))

    def _slack(self) -> float:
        """Return how far any sensor may be from where the first one is taken to be."""
        first = self._locating[0].measurement.lever[:2]
        return max(
            math.dist(s.measurement.lever[:2], first) + s.constants.priors.mount.get("x", 0.0)
            for s in self._locating
        )

    def rotated(
        self, transition: ExtendedTransition, x: Vector, P: Matrix, period: float
    ) -> ExtendedTransition:
        """Change a transition so that the robot's step is turned by the unknown rotation.

        A speed that is read every `period` seconds is not corrected by the track, to which
        reversing with half a turn looks the same. Its error only blurs the position.
        """
        F, loading, drive, dt, known = transition
        assert drive is not None
        assert known is not None
        moved = F.dot(x) + drive
        if period:
            F[:YAW, VX] = 0.0
            known[:YAW] += P[VX, VX] * period * dt
        swing = self._lever(moved) - self._lever(x)  # The sensor's model adds this unturned.
        dx, dy = moved[:YAW] - x[:YAW] + swing
        cos, sin = x[self._rotation]
        rotation = np.array(((cos, -sin), (sin, cos)))
        F[:YAW, YAW:], loading[:YAW] = rotation.dot(F[:YAW, YAW:]), rotation.dot(loading[:YAW])
        drive[:YAW] = -F[:YAW, YAW:].dot(x[YAW:]) - swing
        F[:YAW, self._rotation] = (dx, -dy), (dy, dx)
        known[:YAW] += self._slack() ** 2 * abs(x[YAW_RATE]) * dt
        return transition

    def _angle(self, x: Vector, P: Matrix) -> tuple[float, float, Vector]:
        """Return the rotation's angle, the whole heading's variance, and the angle's gradient."""
        cos, sin = x[self._rotation].tolist()
        gradient = np.zeros(len(x))
        gradient[self._rotation] = np.array((-sin, cos)) / max(cos * cos + sin * sin, 1e-12)
        whole = gradient + np.eye(len(x))[YAW]
        variance = float(whole.dot(P).dot(whole)) if cos or sin else math.inf
        return math.atan2(sin, cos), variance, gradient

    @staticmethod
    def begun_elsewhere(outlier: Surprise) -> Ruling:
        """A receiver's first fixes are its worst. Where the later ones agree, start from there."""
        jump = np.zeros((len(outlier.x), 2))
        jump[[X, Y], [0, 1]] = LET_GO * np.linalg.norm(outlier.innovation.e)
        return Ruling(Verdict.ACCEPT, jump, learn=False)

    def is_lost(self, x: Vector) -> bool:
        """Whether the track has jumped, so that no rotation fits it."""
        return math.hypot(*x[self._rotation]) > SCALE_ERROR

    def afresh(self, x: Vector, P: Matrix) -> tuple[Vector, Matrix]:
        """Return the state with any rotation again."""
        x = x.copy()
        x[self._rotation] = 0.0
        return x, replaced(P, self._rotation, ANY_ROTATION**2 * np.eye(2))

    def found(self, x: Vector, P: Matrix) -> tuple[Vector, Matrix] | None:
        """Return the turned state once the heading is clear."""
        angle, variance, gradient = self._angle(x, P)
        clear = FOUND_SIGMA_BY_TRACK if P[YAW, YAW] > FOUND_SIGMA_BY_TRACK**2 else FOUND_SIGMA
        if variance > clear**2 or math.hypot(*x[self._rotation]) < 1 / SCALE_ERROR:
            return None
        T = np.eye(len(x)) + np.outer(self._turn, gradient)
        # The noise was still being learned, so the variance of the heading is inflated.
        P = T.dot(P).dot(T.T) + FOUND_SIGMA**2 * np.outer(self._turn, self._turn)
        # The position so far is where a sensor was a delay ago. Let go of it, so as to learn both.
        late = max(
            abs(s.measurement.delay) + (s.constants.priors.delay or 0) for s in self._locating
        )
        P[[X, Y], [X, Y]] += (FOUND_SIGMA * math.hypot(*self._lever(x))) ** 2
        P[[X, Y], [X, Y]] += (LET_GO * (late * math.hypot(x[VX], x[VY]) + self._slack())) ** 2
        turned = x + angle * self._turn
        turned[:YAW] += self._lever(x) - self._lever(turned)
        return self.afresh(turned, P)

    def meanwhile(self, x: Vector, P: Matrix) -> tuple[Vector, Matrix]:
        """Add what the published states lack: the heading, and where the mounts point."""
        unknown, lever, x = self._turn[: len(x)], self._lever(x), x.copy()
        P = P + UNKNOWN_ANGLE_VARIANCE * np.outer(unknown, unknown)
        x[:YAW] += lever
        for offset in np.flatnonzero(unknown == -1.0)[:1]:  # A compass is the best guess so far.
            x += x[offset] * unknown
        P[[X, Y], [X, Y]] += lever.dot(lever) + self._slack() ** 2
        return x, P


def turned_forward(x: Vector, P: Matrix) -> tuple[Vector, Matrix] | None:
    """Without a speed sensor, reversing looks like driving on. Turn a reversing state around."""
    return None if x[VX] > -math.sqrt(P[VX, VX]) else turned_around((x, P), [VX, VY], [YAW])


def drives_forward(x: Vector, P: Matrix) -> bool:
    """Whether the robot is clearly under way, in a known direction."""
    return bool(x[VX] > 3 * math.sqrt(P[VX, VX]) and P[YAW, YAW] < FOUND_SIGMA**2)
