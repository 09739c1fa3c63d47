"""One run of the inertial model."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from rtrakf_ros.core import (
    DivergenceError,
    Estimate,
    ExtendedTransition,
    Matrix,
    Observation,
    Vector,
)
from rtrakf_ros.core.gate import Ruling, Verdict
from rtrakf_ros.core.linalg import NOTHING, identity, positive_definite
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.geometry import UNKNOWN_ANGLE_VARIANCE
from rtrakf_ros.pipeline.measurements.body import VELOCITY
from rtrakf_ros.pipeline.messages.readers import Reading
from rtrakf_ros.pipeline.models.inertial.constraints import FORWARD, INTERVAL, Constraints
from rtrakf_ros.pipeline.models.inertial.imu import Feed, ImuHistory, Strides
from rtrakf_ros.pipeline.models.inertial.initialisation import (
    FIRST_SPEED,
    Hindsight,
    Initialisation,
    Retrospect,
    may_place,
    places,
)
from rtrakf_ros.pipeline.models.inertial.model import BIAS_SIGMA, Inertial, Step
from rtrakf_ros.pipeline.models.inertial.output import Publisher, Shrinkage
from rtrakf_ros.pipeline.models.inertial.propagation import Propagator, Turning
from rtrakf_ros.pipeline.models.inertial.setup_check import SetupCheck
from rtrakf_ros.pipeline.models.inertial.strapdown import BIASES, YAW, attitude_variances, turned
from rtrakf_ros.pipeline.models.run import ModelRun, Parts
from rtrakf_ros.pipeline.startup.heading import LOST, START_SIGMA, HeadingSearch
from rtrakf_ros.pipeline.startup.seeding import WIDE, State, replaced

ABSURD = 10.0
"""A bias of so many of its first standard deviations only makes up for a lost attitude."""
PATIENCE = 30.0
"""For so long (s) that is borne, so that the check of the set-up can name the cause first."""
UNSTATED = 1e-6
"""The variance that a pose set by hand has where it states none."""


class InertialRun(ModelRun):
    """Moves the state by the IMU, and sees to whatever the other sensors have not shown yet."""

    def __init__(
        self, parts: Parts, model: Inertial, imu: str, hindsight: Hindsight | None
    ) -> None:
        super().__init__(parts)
        self.reads = len(self.engine.x)
        self._model, self._imu = model, imu
        aids = [sensor for sensor in parts.sensors if sensor.name != imu]
        self._propagator = Propagator(parts, [aid for aid in aids if places(aid.measurement)])
        self._start = Initialisation(parts, aids)
        self.seeder = self._start.seeder
        self._publisher = Publisher(model, aids, len(parts.state_names))
        self._feed, self._strides, self._check = Feed(), Strides(), SetupCheck()
        self._carry = any(aid.measurement.gives("vx") for aid in aids)
        self._constraints = Constraints(model, has_speed=self._carry)
        self._retrospect = Retrospect()
        self._past = ImuHistory(model, self.longest_delay)
        self._search: HeadingSearch | None = None
        self._rotation = model.rotation
        self._seen: Reading | None = None
        self._due, self._reviews = False, 0
        self._bias_sigma = np.maximum(np.sqrt(parts.prior[1].diagonal()[BIASES]), BIAS_SIGMA)
        self._by: str | None = None
        """What has corrected the state since it last moved."""
        self._placing = {aid.name for aid in aids if may_place(aid.measurement)}
        self._pending: tuple[Vector, Step | None] | None = None
        if hindsight:
            self._start.take(hindsight)
        self.look_back_by(self._past.earlier)
        self._set(hindsight.applied(parts.prior) if hindsight else None)

    def _state(self) -> State:
        return self.engine.x, self.engine.P

    def _set(self, state: State | None) -> None:
        """Put the engine at a state, if there is one, and note what is known now."""
        if state:
            try:
                self.engine.reset_state(state[0], positive_definite(state[1]))
            except ValueError as error:
                raise DivergenceError(str(error)) from None
        start = self._start
        self._predicted, self._by = self.engine.x, None
        self._shrinkage: Shrinkage | None = None
        self._propagator.travels = 1.0 - start.adrift
        self._adrift = np.flatnonzero(start.adrift).tolist()

    @property
    def awaits(self) -> str | None:
        if self.seeder.awaits_position():
            return "position"
        return None if self._start.has_heading else "heading"

    @property
    def hindsight(self) -> Hindsight | None:
        self._look_back()
        return self._retrospect.result

    def _look_back(self) -> None:
        if self._retrospect.is_open:
            self._retrospect.close(self._state(), has_heading=self._start.has_heading)

    def prepare(
        self, sensor: Sensor, stamp: int, reading: Reading, coast: Callable[[int], None]
    ) -> Reading | None:
        y, declared = reading
        self._seen = None
        if sensor.name == self._imu:
            self._drive(stamp, y, coast)
            return None
        sensor.placement.aim(y)
        if self._start.concerns(sensor, y):
            coast(stamp)
            before = self._state()
            state, y = self._start.seed(sensor, stamp, y, before)
            if state[0] is not before[0] or state[1] is not before[1]:
                self._search = None
                self._set(state)
            if np.isnan(y).all():
                return None
        self._seen, self._past.open = (y, declared), self._strides.steps
        return self._seen

    def _drive(self, stamp: int, y: Vector, coast: Callable[[int], None]) -> None:
        y, rotation = self._feed.mended(y), self._model.rotation
        reading = y if rotation is None else rotation.dot(y)
        if self._feed.continues(stamp) and rotation is self._rotation:
            self._feed.take(stamp, reading)
            return
        coast(stamp)
        if rotation is not self._rotation:
            self._rotation = rotation
            self._start.forget_attitude()
        if self._feed.age < math.inf:
            self._look_back()
        self._check.interrupt()
        self._feed.begin(stamp, reading)
        self._search = None
        self._set(self._start.level(self._state(), reading[:3]))

    def transition(self, dt: float, u: Vector | None) -> ExtendedTransition:
        x, feed = self.engine.x, self._feed
        step = feed.over(dt) if feed.covers(dt) else None
        if step:
            predicted = x if self._by is None else self._predicted
            moved, transition = self._propagator.driven(
                step, x, predicted, self._by in self._placing
            )
        else:
            moved, transition = self._propagator.blind(x, dt)
        self._pending = moved, step
        if step and self._seen:
            self._past.open = [*self._strides.steps, step]
        if feed.is_overdue(dt):
            self._propagator.add_unseen(transition, self.engine.P, *feed.unseen(dt))
        return transition

    def may_learn(self, sensor: Sensor) -> bool:
        """A range's own noise is not learned, and under a wrong heading it would blame the IMU."""
        misleading = self._search is not None and sensor.measurement.ranges
        return self._feed.covers(0.0) and not misleading

    def arrive(self, dt: float) -> None:
        if not dt or self._pending is None:
            return
        (self._predicted, step), self._by = self._pending, None
        if step is None:
            self._feed.age += dt
            self._search = None
            self._past.clear()
            return
        self._feed.advance(step)
        if self._search:
            self._turning.add(step)
            self._search.advance(step.dt)
        if stride := self._strides.add(step):
            self._follow(stride)

    def _follow(self, stride: Step) -> None:
        self._propagator.reading = stride.increment / stride.dt
        self._past.follow(stride)
        self._check.add(stride, self._rotation)
        self._due |= self._constraints.add(stride)
        settling = self._start.has_heading or not self._start.can_find_heading
        if self._retrospect.is_open and self._retrospect.add(stride, settling=settling):
            self._look_back()

    def conclude(self, sensor: Sensor, estimate: Estimate) -> None:
        if seen := self._seen:
            self._seen, self._by, self._past.open = None, sensor.name, self._strides.steps
            self._check.add_reading(sensor, seen[0], self.engine.x, self._strides.dt)
            if self._start.located:
                self._retrospect.note_position(self.engine.x)
                self._seek_heading(sensor, seen)
        if self._due:
            self._due = False
            self._constrain()
            self._notice_losses()

    def complaint(self, sensor: str) -> str | None:
        """Say what seems wrong with the IMU's units or signs."""
        return self._check.complaint() if sensor == self._imu else None

    def _seek_heading(self, sensor: Sensor, reading: Reading) -> None:
        if self._start.has_heading:
            self._search = None
        elif self._search:
            self._search.wander(sensor)
            self._update_search(sensor.name, functools.partial(sensor.observation, reading))
        elif self._feed.covers(0.0):
            self._turning = Turning(self._propagator, carry=self._carry)
            self._search = HeadingSearch(self.engine, self._turning, self._state())
            self._set(self._search.best)

    def _update_search(self, name: str, linearised: Callable[[Vector], Observation]) -> None:
        search = self._search
        if not search or not search.is_due(name):
            return
        search.resting = self._constraints.zupt.at_rest
        search.observe(name, linearised, located=name in self._placing)
        if name == FORWARD:
            search.penalise(self._constraints.reversing)
        if better := search.review(self.engine.x):
            self._set(better)
        if search.found:
            self._start.has_heading, self._search = True, None

    def _constrain(self) -> None:
        engine, adapting = self.engine, self.engine.adapting
        engine.adapting = False
        for name, linearised in self._constraints.holding(*self._state(), self._start.adrift):
            # Along a wrong heading, wheels would only spoil a velocity that is right.
            if name != FORWARD or self._carry or self._start.has_heading:
                engine.step(None, linearised(engine.x), lambda _: Ruling(Verdict.DOUBT))
                self._by, self._shrinkage = self._by or name, None
            self._update_search(name, linearised)
        engine.adapting = adapting

    def _notice_losses(self) -> None:
        """Start anew on what has drifted beyond the reach of a linearised filter."""
        start, (x, P) = self._start, self._state()
        self._reviews += 1
        absurd = (np.abs(x[BIASES]) > ABSURD * self._bias_sigma).any()
        if absurd and self._reviews * INTERVAL > PATIENCE and not self._check.complaint():
            raise DivergenceError("the IMU's biases have grown beyond belief")
        lost = P.diagonal()[VELOCITY] > (2 * FIRST_SPEED) ** 2
        if lost.any():
            start.adrift = start.adrift | lost
            self.seeder.reopen_position()
            self.seeder.reopen_offsets("z")
            self._search, x = None, x.copy()
            x[VELOCITY] *= ~lost
            self._set((x, P))
        if not self._search and start.can_find_heading and attitude_variances(x, P)[2] > LOST**2:
            start.forget_heading()
            self._set(turned((x, P), 0.0, START_SIGMA, carry=self._carry))

    def publish(self, x: Vector, P: Matrix) -> tuple[Vector, Matrix]:
        if self._shrinkage is None or self._seen:
            self._shrinkage = self._publisher.shrinkage(x, P)
        x, P = self._publisher.express(x, P, self._shrinkage, self._propagator.reading)
        if not self._start.has_heading:
            variance = self._search.variance if self._search else UNKNOWN_ANGLE_VARIANCE
            P[YAW, YAW] += variance
            if not self._carry:  # Then it is open, too, along which of its axes the body moves.
                P[VELOCITY, VELOCITY] += (
                    min(variance, 1.0) * x[VELOCITY].dot(x[VELOCITY]) * identity(3)
                )
        for axis in self._adrift:
            P[axis, axis] += WIDE
            P[VELOCITY.start + axis, VELOCITY.start + axis] += FIRST_SPEED**2
        return x, P

    def express(self, x: Vector, P: Matrix) -> tuple[Vector, Matrix]:
        return self._publisher.express(x, P, self._publisher.shrinkage(x, P), NOTHING)

    def place(self, states: Sequence[int], values: Vector, covariance: Matrix) -> None:
        """A pose drawn on a map states no height and no tilt, so those stay as they are known."""
        unstated = (values == 0) & (covariance.diagonal() <= UNSTATED)
        rows = [k for k, state in enumerate(states) if not (state in (2, 3, 4) and unstated[k])]
        states = [states[k] for k in rows]
        shown, T = self._model.published(self.engine.x)
        shown[states] = values[rows]
        P = replaced(T.dot(self.engine.P).dot(T.T), states, covariance[np.ix_(rows, rows)])
        self._look_back()
        self.seeder.unseeded.difference_update(states)
        self._start.has_heading, self._search = True, None
        for axis in "yaw", "z":
            self.seeder.reopen_offsets(axis)
        self._set(self._model.from_published(shown, P))
