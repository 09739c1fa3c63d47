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
from rtrakf_ros.core.gate import Ruling, Surprise, Verdict
from rtrakf_ros.core.linalg import NOTHING, positive_definite
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.geometry import length
from rtrakf_ros.pipeline.measurements.body import RATE, VELOCITY
from rtrakf_ros.pipeline.messages.readers import Reading
from rtrakf_ros.pipeline.models.inertial.constraints import FORWARD, INTERVAL, Constraints, resumed
from rtrakf_ros.pipeline.models.inertial.gaps import Gaps
from rtrakf_ros.pipeline.models.inertial.imu import Feed, ImuHistory, Strides
from rtrakf_ros.pipeline.models.inertial.initialisation import (
    Hindsight,
    Initialisation,
    Retrospect,
    may_place,
    places,
)
from rtrakf_ros.pipeline.models.inertial.model import (
    BIAS_SIGMA,
    FASTEST,
    FASTEST_TURN,
    Inertial,
    Step,
)
from rtrakf_ros.pipeline.models.inertial.noise import ImuNoise, Scatter
from rtrakf_ros.pipeline.models.inertial.output import Publisher, Shrinkage, adrift, within_reason
from rtrakf_ros.pipeline.models.inertial.propagation import Propagator, Turning
from rtrakf_ros.pipeline.models.inertial.setup_check import SetupCheck
from rtrakf_ros.pipeline.models.inertial.strapdown import BIASES, attitude_variances, turned
from rtrakf_ros.pipeline.models.run import ModelRun, Parts
from rtrakf_ros.pipeline.outputs import Revision
from rtrakf_ros.pipeline.startup.heading import LOST, START_SIGMA, HeadingSearch, without_heading
from rtrakf_ros.pipeline.startup.seeding import State, replaced
from rtrakf_ros.pipeline.timing.clock import SECOND

ABSURD = 10.0
"""A bias of so many of its first standard deviations only makes up for a lost attitude."""
PATIENCE = 30.0
"""For so long (s) that is borne, so that the check of the set-up can name the cause first."""
JOLT = 0.15
"""By timing and flexing, a speed sensor may be off by the acceleration over so long (s)."""
TIMED_READINGS = 20
"""So many readings show the period of the speed."""
UNSTATED = 1e-6
"""The variance that a pose set by hand has where it states none."""


class InertialRun(ModelRun):
    """Moves the state by the IMU, and sees to whatever the other sensors have not shown yet."""

    def __init__(
        self, parts: Parts, model: Inertial, imu: str, hindsight: Hindsight | None, noise: ImuNoise
    ) -> None:
        super().__init__(parts)
        self.reads = len(self.engine.x)
        self._model, self._imu = model, imu
        aids = [sensor for sensor in parts.sensors if sensor.name != imu]
        placing = [aid for aid in aids if places(aid.measurement)]
        self._propagator = Propagator(parts, placing, model.disturbances.values())
        self._publisher = Publisher(model, aids, len(parts.state_names))
        self._feed, self._strides, self._check = Feed(), Strides(), SetupCheck()
        self._carry = any(aid.measurement.gives("vx") for aid in aids)
        self._noise, self._scatter = noise, Scatter()
        self._constraints = Constraints(model, self._scatter, [aid.measurement for aid in aids])
        self._start = Initialisation(parts, aids, is_wheeled=bool(self._constraints.wheels))
        self.seeder = self._start.seeder
        self._retrospect = Retrospect()
        steers = self._carry or bool(self._constraints.wheels)
        self._gaps = Gaps(self._propagator, self._scatter, steers=steers)
        self._adapts = parts.settings.adapt and bool(aids)
        """Whether noise was being learned at the last aid's reading that could tell."""
        self._past = ImuHistory(model, self.longest_delay)
        self._search: HeadingSearch | None = None
        self._rotation = model.rotation
        self._seen: Reading | None = None
        self._due, self._reviews = False, 0
        self._bias_sigma = np.maximum(np.sqrt(parts.prior[1].diagonal()[BIASES]), BIAS_SIGMA)
        self._by: str | None = None
        """What has corrected the state since it last moved."""
        self._placing = {aid.name for aid in aids if may_place(aid.measurement)}
        self._tracking = self._placing | {aid.name for aid in aids if aid.measurement.gives("vx")}
        self._aids = {aid.name for aid in aids}
        self._on_the_body = {aid.name for aid in aids if {*aid.measures} <= {*q.TWIST}}
        self._is_seen_moving = False
        self._speed_stamps: list[int] = []
        self._speed_period = 0.0
        self._pending: tuple[Vector, Step | None] | None = None
        if hindsight:
            self._start.take(hindsight)
        self.look_back_by(self._past.earlier)
        finds_heading = self._start.can_find_heading
        self._set(hindsight and hindsight.applied(parts.prior, finds_heading=finds_heading))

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
    def lag(self) -> float:
        """A speed is mostly the mean over its period, and is stamped at either end of that."""
        return 0.5 * self._speed_period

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
        self._bridge(stamp, coast)
        if "vx" in sensor.measures:
            self._time_speed(stamp)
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

    def _time_speed(self, stamp: int) -> None:
        if len(stamps := self._speed_stamps) < TIMED_READINGS:
            stamps.append(stamp)
            self._speed_period = float(np.median(np.diff(stamps))) / SECOND if stamps[1:] else 0.0

    def _drive(self, stamp: int, y: Vector, coast: Callable[[int], None]) -> None:
        y, rotation = self._feed.mended(y), self._model.rotation
        reading = y if rotation is None else rotation.dot(y)
        if self._feed.continues(stamp) and rotation is self._rotation:
            self._feed.take(stamp, reading)
            self._scatter.add(stamp, reading, self._feed.period)
            return
        self._bridge(stamp, coast)
        coast(stamp)
        if rotation is not self._rotation:
            self._rotation = rotation
            self._start.forget_attitude()
        elif self._feed.age < math.inf:
            self._observe(resumed(self.engine.x, reading, self._scatter.white / self._feed.period))
        if self._feed.age < math.inf:
            self._look_back()
        self._check.interrupt()
        self._scatter.interrupt()
        self._feed.begin(stamp, reading)
        self._search = None
        self._set(self._start.level(self._state(), reading[:3]))

    def _bridge(self, stamp: int, coast: Callable[[int], None]) -> None:
        """Go through a gap in short steps, which tie the turn to the rate at its end."""
        for between in self._feed.stamps_in_gap(stamp):
            coast(between)

    def transition(self, dt: float, u: Vector | None) -> ExtendedTransition:
        x, feed = self.engine.x, self._feed
        step = feed.over(dt) if feed.covers(dt) else None
        predicted, located = x if self._by is None else self._predicted, self._by in self._placing
        if step:
            moved, transition = self._propagator.driven(step, x, predicted, located)
        else:
            moved, transition = self._gaps.blind(x, dt, predicted, located)
        self._pending = moved, step
        if step and self._seen:
            self._past.open = [*self._strides.steps, step]
        if feed.is_overdue(dt):
            self._gaps.add_unseen(transition, x, self.engine.P, *feed.unseen(dt), bool(step))
        return transition

    def look_ahead(
        self, x: Vector, dt: float, u: Vector | None, earlier_u: Vector | None
    ) -> ExtendedTransition:
        step = self._feed.between(earlier_u, u, dt, self._model.rotation)
        if step is None:
            return self._gaps.blind(x, dt, x, False)[1]
        return self._propagator.driven(step, x, x, False)[1]

    def may_learn(self, sensor: Sensor) -> bool:
        """A range's own noise is not learned, and under a wrong heading it would blame the IMU.

        Wheels that stand read exactly zero, which says nothing of their noise once they roll.
        """
        misleading = self._search is not None and sensor.measurement.ranges
        stands = sensor.name in self._on_the_body and self._seen and not self._seen[0].any()
        return self._feed.covers(0.0) and not (misleading or stands)

    def relinearise(self, sensor: Sensor, observation: Observation, x: Vector) -> Observation:
        """Take the slope by a scale at the corrected value, as an iterated EKF would.

        The IMU's noise is in both the prediction and the innovation, and would shrink the scale.
        """
        y, H = observation.y.copy(), observation.H.copy()
        spread = (H.dot(self.engine.P) * H).sum(axis=1)
        noise = self.engine.sensor_noise(observation).diagonal()
        corrections = ((y - H.dot(x)) * spread / (spread + noise)).tolist()
        for row, state in sensor.constants.scale.items():
            correction = corrections[row] / (1.0 + x[state])
            if H[row, state] and not math.isnan(correction):  # Without a slope it is being held.
                H[row, state] += correction
                y[row] += correction * x[state]
        return observation._replace(y=y, H=H)

    def explain_outlier(self, sensor: Sensor, outlier: Surprise) -> Ruling | None:
        if disturbance := self._model.disturbances.get(sensor.name):
            return disturbance.explain(outlier)
        # In a jolt, a speed sensor and the IMU differ one way and then the other. To leave out the
        # larger half at each footfall or kerb would add up to a drift.
        is_speed = {*sensor.measures} <= {*q.VELOCITY}
        leeway = JOLT**2 * self._scatter.power[:3].sum()
        is_jolt = is_speed and outlier.innovation.e.dot(outlier.innovation.e) < leeway
        return Ruling(Verdict.ACCEPT) if is_jolt else None

    def arrive(self, dt: float) -> None:
        if not dt or self._pending is None:
            return
        (self._predicted, step), self._by = self._pending, None
        if step is None:
            self._feed.age += dt
            self._search = None
            self._past.clear()
            self._propagator.reading = NOTHING
            self._due |= self._constraints.wait(dt)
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
            self._adapts = self.engine.adapting if seen[0].any() else self._adapts
            self._check.add_reading(sensor, seen[0], self.engine.x, self._strides.dt)
            wheels, may_strafe = self._constraints.wheels, self.parts.settings.holonomic is None
            if wheels and may_strafe and "vy" in sensor.measures:
                wheels.note_sideways(seen[0][sensor.measures.index("vy")])
            self._is_seen_moving |= sensor.name in self._tracking
            if self._start.located:
                self._retrospect.note_position(self.engine.x)
                self._seek_heading(sensor, seen)
        if self._due:
            self._due = False
            if self._adapts and self._scatter.is_known:
                is_wheeled = bool(self._constraints.wheels)
                self._noise.steer(self.engine, self._scatter, is_wheeled=is_wheeled)
            self._constrain()
            self._notice_losses()

    def trouble(self) -> str | None:
        x = self.engine.x
        if length(x[VELOCITY]) <= FASTEST and length(x[RATE]) <= FASTEST_TURN:
            return None
        return (
            "The estimate of the twist is beyond any robot's, and is published as unknown. "
            "Check the sensors' units and stamps."
        )

    def complaint(self, sensor: str) -> str | None:
        """Say what seems wrong with the IMU's units or signs, or with a magnetometer's place."""
        if disturbance := self._model.disturbances.get(sensor):
            return disturbance.complaint()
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
            self._unmisled = self.engine.checkpoint()

    def _update_search(self, name: str, linearised: Callable[[Vector], Observation]) -> None:
        search = self._search
        if not search or not search.is_due(name):
            return
        # Where each heading has its own velocity, what the body feels fits them all alike.
        is_blind = self._carry and (name in self._on_the_body or name not in self._aids)
        search.resting = self._constraints.zupt.at_rest or is_blind
        search.observe(name, linearised, located=name in self._placing)
        if name == FORWARD and (wheels := self._constraints.wheels):
            search.penalise(wheels.reversing)
        if better := search.review(self.engine.x):
            if abs(self._turning.heading_between(better[0], self.engine.x)) > START_SIGMA:
                self.engine.undo_rises(self._unmisled)  # A wrong heading has passed for noise.
            self._set(better)
        elif self._constraints.zupt.at_rest:
            self._unmisled = self.engine.checkpoint()
        if search.found:
            self._start.has_heading, self._search = True, None

    def _constrain(self) -> None:
        for name, linearised in self._constraints.holding(*self._state(), self._start.adrift):
            # Along a wrong heading, wheels would only spoil a velocity that is right.
            if name != FORWARD or self._carry or self._start.has_heading:
                self._observe(linearised(self.engine.x))
            self._update_search(name, linearised)

    def _observe(self, observation: Observation) -> None:
        """Take in an observation of the model's own, which is no evidence of noise."""
        engine, adapting = self.engine, self.engine.adapting
        engine.adapting = False
        estimate = engine.step(None, observation, lambda _: Ruling(Verdict.DOUBT))
        engine.adapting = adapting
        if observation.sensor == FORWARD and (wheels := self._constraints.wheels):
            wheels.note_slide(estimate)
        self._by, self._shrinkage = self._by or observation.sensor, None

    def _notice_losses(self) -> None:
        """Start anew on what has drifted beyond the reach of a linearised filter."""
        start, (x, P) = self._start, self._state()
        self._reviews += 1
        absurd = (np.abs(x[BIASES]) > ABSURD * self._bias_sigma).any()
        if absurd and self._reviews * INTERVAL > PATIENCE and not self._check.complaint():
            raise DivergenceError("the IMU's biases have grown beyond belief")
        if self._is_seen_moving:
            self._is_seen_moving = False
            start.note_speed(x, P)
        lost = start.lost_axes(x, P)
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

    def revisions(self, x: Vector, P: Matrix) -> list[Revision]:
        if self._shrinkage is None or self._seen:
            self._shrinkage = self._publisher.shrinkage(x, P, self.lag)
        revisions = [self._publisher.revision(self._shrinkage, self._propagator.reading)]
        if not self._start.has_heading:
            revisions.append(without_heading(self._search, is_velocity_open=not self._carry))
        if self._adrift:
            revisions.append(functools.partial(adrift, self._adrift))
        return [*revisions, within_reason]

    def express(self, x: Vector, P: Matrix) -> tuple[Vector, Matrix]:
        shrinkage = self._publisher.shrinkage(x, P, self.lag)
        return within_reason(*self._publisher.revision(shrinkage, NOTHING)(x, P))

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
