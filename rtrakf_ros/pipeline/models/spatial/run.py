"""One run of the spatial model."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from rtrakf_ros.core import Estimate, ExtendedTransition, Matrix, Vector
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.geometry import (
    about_z,
    euler_angles,
    euler_axes,
    exp,
    rotation_from_angles,
    wrap,
)
from rtrakf_ros.pipeline.measurements.body import ATTITUDE, POSITION, RATE, VELOCITY
from rtrakf_ros.pipeline.messages.readers import Reading
from rtrakf_ros.pipeline.models.history import History
from rtrakf_ros.pipeline.models.run import CREEP, ModelRun, Parts, moved
from rtrakf_ros.pipeline.models.world_vectors import bearing_tie
from rtrakf_ros.pipeline.outputs import Revision
from rtrakf_ros.pipeline.startup.heading import (
    PAUSE,
    START_SIGMA,
    HeadingSearch,
    Step,
    without_heading,
)
from rtrakf_ros.pipeline.startup.seeding import State, replaced

PITCH, YAW = ATTITUDE.start + 1, ATTITUDE.start + 2
STEEP = 0.5
"""Below this cosine of the pitch, a correction is not simply added to the angles."""


class SpatialRun(ModelRun):
    """Searches for the heading where a track and a velocity are all that can show it."""

    def __init__(self, parts: Parts, heading: float | None) -> None:
        """`heading` is the one at the start, where an earlier run has found it."""
        super().__init__(parts)
        sensors, (x0, P0) = parts.sensors, parts.prior
        self._placing = [s for s in sensors if s.measurement.has_track]
        self._placing = [s for s in self._placing if s.measurement.checks_motion]
        has_speed = any(sensor.measurement.gives("vx") for sensor in sensors)
        has_compass = any(sensor.compass for sensor in sensors)
        self._is_lost = bool(self._placing) and has_speed and not has_compass and P0[YAW, YAW] > 1
        self._search: HeadingSearch | None = None
        self._seen: Reading | None = None
        self._first_heading, self._turned = heading, 0.0
        self._pending: list[float] = []
        self._chart: Vector | None = None
        """The angles before their latest corrections, where no sensor reads the tilt."""
        self._has_loose_tilt = not any(sensor.measurement.gives("roll") for sensor in sensors)
        self._step_in_hand: tuple[Vector, ExtendedTransition | None] = x0, None
        self._history = History(self.longest_delay, _rates)
        self._keeps_history = any(sensor.placement.is_delayed for sensor in sensors)
        self.look_back_by(self._history.earlier)
        self._bearing = bearing_tie(parts)
        if self._is_lost:
            x0 = x0.copy()
            x0[YAW], self._is_lost = heading or 0.0, heading is None
            self.engine.reset_state(x0, replaced(P0, [YAW], np.array([[START_SIGMA**2]])))

    @property
    def hindsight(self) -> float | None:
        return self._first_heading

    @property
    def awaits(self) -> str | None:
        return super().awaits or ("heading" if self._is_lost else None)

    def prepare(
        self, sensor: Sensor, stamp: int, reading: Reading, coast: Callable[[int], None]
    ) -> Reading | None:
        self._history.ahead, self._history.is_late = 0.0, sensor.placement.is_delayed
        if self.seeder.unseeded and self.seeder.concerns(sensor, reading[0]):
            sensor.placement.aim(reading[0])
            self._search = self._chart = None
        self._seen = super().prepare(sensor, stamp, reading, coast)
        self._step_in_hand = self.engine.x, None
        if self._bearing:
            self._bearing.begin_step(self.engine.x)
        return self._seen

    def transition(self, dt: float, u: Vector | None) -> ExtendedTransition:
        self._history.ahead = dt
        transition = self.look_ahead(self.engine.x, dt, u, u)
        self._history.carry(transition)
        if self._chart is not None:
            self._carry_errors_over(transition, self._chart)
        if self._bearing:
            self._bearing.tie(transition, self.engine.x)
        self._step_in_hand = self.engine.x, transition
        return transition

    def _carry_errors_over(self, transition: ExtendedTransition, chart: Vector) -> None:
        """Keep the attitude's errors about the same axes, although a correction moved the angles.

        Else each correction would seem to show a tilt that all sensors share.
        """
        (F, _, drive, _, _), angles = transition, self.engine.x[ATTITUDE]
        assert drive is not None
        T = euler_angles(rotation_from_angles(*angles))[1].dot(euler_axes(*chart[1:]))
        change = F[:, ATTITUDE].dot(T) - F[:, ATTITUDE]
        F[:, ATTITUDE] += change
        drive -= change.dot(angles)

    def look_ahead(
        self, x: Vector, dt: float, u: Vector | None, earlier_u: Vector | None
    ) -> ExtendedTransition:
        transition = self.parts.motion.transition(x, dt, u)
        known = np.zeros(len(x)) if transition.known is None else transition.known
        known[: RATE.stop] += CREEP * dt
        return transition._replace(known=known)

    def may_learn(self, sensor: Sensor) -> bool:
        """Under a wrong heading the track would seem noisy."""
        return not (self._search and sensor in self._placing and self._search.variance < 1.0)

    def arrive(self, dt: float) -> None:
        if self._bearing:
            self._bearing.end_step(self.engine.x, dt)
        if dt and self._has_loose_tilt:
            self._chart = moved(*self._step_in_hand)[ATTITUDE]
        if self._keeps_history:
            self._history.now, self._history.ahead = self._history.now + dt, 0.0
            self._history.add(self.engine.x)
        if self._is_lost:
            self._turned += dt * _rates(self.engine.x)[YAW]
        if self._search:
            if self._pending and self._pending[-1] + dt <= PAUSE:
                dt_before = self._pending.pop()
                self._pending.append(dt_before + dt)
            elif dt:
                self._pending.append(dt)
            self._search.advance(dt)

    def _correct_by_a_rotation(self) -> None:
        """Near a pitch of 90° a small rotation is a long and curved step in the angles."""
        x, before = self.engine.x, moved(*self._step_in_hand)[ATTITUDE]
        axes = euler_axes(*before[1:])
        R = exp(axes.dot(x[ATTITUDE] - before)).dot(rotation_from_angles(*before))
        angles, to_angles = euler_angles(R)
        F, loading, drive, _, known = self.look_ahead(x, 0.0, None, None)
        assert drive is not None
        F[ATTITUDE, ATTITUDE], drive[ATTITUDE] = to_angles.dot(axes), 0.0
        drive[ATTITUDE] = before + wrap(angles - before) - F[ATTITUDE].dot(x)
        self.engine.step(ExtendedTransition(F, loading, drive, 0.0, known), None)
        self._chart = None

    def conclude(self, sensor: Sensor, estimate: Estimate) -> None:
        if self._seen and abs(math.cos(self.engine.x.item(PITCH))) < STEEP:
            self._correct_by_a_rotation()
        super().conclude(sensor, estimate)
        if not self._is_lost or self._seen is None or self.seeder.awaits_position():
            return
        if self._search is None:
            self._pending = []
            self._search = HeadingSearch(self.engine, self, (self.engine.x, self.engine.P))
        search = self._search
        search.wander(sensor)
        if not search.is_due(sensor.name):
            return
        linearised = functools.partial(sensor.observation, self._seen)
        search.observe(sensor.name, linearised, located=sensor in self._placing)
        if sensor in self._placing and (better := search.review(self.engine.x)):
            self.engine.reset_state(*better)
            self._chart = None
            self._history.clear()
        if search.found:
            self._is_lost, self._search = False, None
            self._first_heading = float(self.engine.x[YAW] - self._turned)

    def turned(self, state: State, angle: float, sigma: float) -> State:
        x, P = state
        turn = np.zeros(len(x))
        turn[YAW] = 1.0
        for sensor in self.parts.sensors:  # The offset of a compass turns the other way.
            for row, offset in sensor.unknown_zeros.items():
                turn[offset] = -1.0 * (sensor.measures[row] == "yaw")
        lever = rotation_from_angles(*x[ATTITUDE]).dot(self._placing[0].measurement.lever)
        T = np.eye(len(x)) - np.outer(turn, np.eye(len(x))[YAW])
        x, P = x + angle * turn, T.dot(P).dot(T.T) + sigma**2 * np.outer(turn, turn)
        x[POSITION] += lever - about_z(angle).dot(lever)
        P[POSITION, POSITION] += (sigma**2 * lever.dot(lever)) * np.eye(3)
        return x, 0.5 * (P + P.T)

    def heading_between(self, x: Vector, other: Vector) -> float:
        return wrap(float(x[YAW] - other[YAW]))

    def heading_variance(self, x: Vector, P: Matrix) -> float:
        return float(P[YAW, YAW])

    def steps(self) -> list[Step]:
        pending, self._pending = self._pending, []
        return [functools.partial(self._step, dt) for dt in pending]

    def _step(
        self, dt: float, x: Vector, predicted: Vector, located: bool
    ) -> tuple[Vector, ExtendedTransition]:
        transition = self.look_ahead(x, dt, None, None)
        return moved(x, transition), transition

    def revisions(self, x: Vector, P: Matrix) -> list[Revision]:
        revisions = super().revisions(x, P)
        return [*revisions, without_heading(self._search)] if self._is_lost else revisions

    def place(self, states: Sequence[int], values: Vector, covariance: Matrix) -> None:
        super().place(states, values, covariance)
        self._history.clear()
        self._chart = None
        self._is_lost, self._search = self._is_lost and YAW not in states, None


def _rates(x: Vector) -> list[float]:
    R = rotation_from_angles(*x[ATTITUDE])
    turning = euler_angles(R)[1].dot(R).dot(x[RATE])
    return [*R.dot(x[VELOCITY]), *turning, *[0.0] * 6]
