"""One run of the planar model."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from rtrakf_ros.core import Estimate, ExtendedTransition, Matrix, Vector
from rtrakf_ros.core.gate import Ruling, Surprise, Verdict
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.calibration.zero_velocity import RestByWheels
from rtrakf_ros.pipeline.geometry import turn
from rtrakf_ros.pipeline.messages.readers import Reading
from rtrakf_ros.pipeline.models.history import History
from rtrakf_ros.pipeline.models.planar.dead_reckoning import Reckoning, Slip
from rtrakf_ros.pipeline.models.planar.heading import (
    FOUND_SIGMA,
    RotationStates,
    drives_forward,
    starts_without_heading,
    turned_forward,
)
from rtrakf_ros.pipeline.models.planar.manoeuvre import Manoeuvre
from rtrakf_ros.pipeline.models.planar.model import NO_SLIP, VX, YAW, YAW_RATE, Planar
from rtrakf_ros.pipeline.models.planar.output import Continuity, impossible, within_reason
from rtrakf_ros.pipeline.models.run import CREEP, ModelRun, Parts
from rtrakf_ros.pipeline.models.world_vectors import bearing_tie
from rtrakf_ros.pipeline.outputs import Revision, revised
from rtrakf_ros.pipeline.startup.seeding import KNOWN, replaced


class PlanarRun(ModelRun):
    """Finds the heading where no sensor measures it, and knows what a ground robot can do."""

    def __init__(
        self, parts: Parts, slips: Mapping[str, Slip], rotation: list[int], heading: float | None
    ) -> None:
        """`rotation` has the states of the search for a heading, if there is to be one.

        `heading` is the one at the start, where an earlier run has found it.
        """
        super().__init__(parts)
        sensors, (x0, P0) = parts.sensors, parts.prior
        self._zupt, self._first_heading = RestByWheels(slice(VX, YAW_RATE + 1)), heading
        assert isinstance(parts.motion.model, Planar)
        self._model = parts.motion.model
        learned = self._model.noise_axes
        position, yaw = (
            slips[axis].usual ** 2 if axis in slips and axis not in learned else 0.0
            for axis in ("position", "yaw")
        )
        self._known_slip = (position, yaw) if position else NO_SLIP
        density = parts.motion.density.copy()
        density[:VX] += CREEP
        self._reckoning, self._weight = Reckoning(sensors, density), 1.0
        self._locating = {sensor.name for sensor in sensors if sensor.measurement.has_track}
        lost = starts_without_heading(sensors, P0[YAW, YAW])
        # Only a gyro can carry the heading through a stop, and so tell reversing from turning.
        has_gyro = any(sensor.measurement.gives("yaw_rate") for sensor in sensors)
        self._may_face_backward = lost and not rotation and has_gyro and heading is None
        self._always_faces_forward = lost and not rotation and not has_gyro
        self._history = History(self.longest_delay, self._rates)
        self._keeps_history = any(sensor.placement.is_delayed for sensor in sensors)
        self.look_back_by(self._history.earlier)
        self._set_search(None)
        self._bearing = bearing_tie(parts)
        frames = {
            frame.lstrip("/") for frame in (parts.settings.world_frame, parts.settings.odom_frame)
        }
        anchored = self._locating or any(
            s.measurement.may_locate or s.measurement.reference == "own" for s in sensors
        )
        self._continuity = Continuity(x0) if len(frames) == 1 and not anchored else None
        self._compared: Vector | None = None
        """The state before the step in hand, if that reads a compass."""
        if lost and heading is not None:
            x0 = x0.copy()
            x0[YAW] = heading
            self.engine.reset_state(x0, replaced(P0, [YAW], np.array([[FOUND_SIGMA**2]])))
        elif rotation:
            self._set_search(RotationStates(sensors, rotation, len(x0)))
            self.engine.reset_state(x0, replaced(P0, [YAW], np.array([[KNOWN]])))

    @property
    def hindsight(self) -> float | None:
        return self._first_heading

    @property
    def at_rest(self) -> bool:
        return self._zupt.at_rest

    @property
    def lag(self) -> float:
        """A speed is mostly the mean since the reading before."""
        return 0.5 * self._reckoning.period

    @property
    def awaits(self) -> str | None:
        return super().awaits or ("heading" if self._search or self._may_face_backward else None)

    def prepare(
        self, sensor: Sensor, stamp: int, reading: Reading, coast: Callable[[int], None]
    ) -> Reading | None:
        self._history.ahead, self._history.is_late = 0.0, sensor.placement.is_delayed
        if self._bearing:
            self._bearing.begin_step(self.engine.x)
        if self._search and self._search.defers(sensor, stamp):
            return None
        self._zupt.detect(sensor, reading[0], self.engine.x, self.engine.P)
        self._weight = self._reckoning.weight(sensor, stamp)
        if sensor.name in self._locating and not self._search:
            self._manoeuvre.note_turn(sensor.constants, self.engine.x, self.engine.P)
            if self.believed is not None and 0 in sensor.constants.mount:
                self._manoeuvre.note_arm(sensor.constants, self.believed)
        seen = super().prepare(sensor, stamp, reading, coast) if self.seeder.unseeded else reading
        if self._continuity:
            self._compared = self.engine.x if "yaw" in sensor.measures else None
        return self._zupt.confirmed(sensor, seen) if seen and self._zupt.at_rest else seen

    def transition(self, dt: float, u: Vector | None) -> ExtendedTransition:
        x, self._history.ahead = self.engine.x, dt
        at_rest, axes = self._zupt.at_rest, self.parts.motion.axes
        slip = NO_SLIP if at_rest else self._known_slip
        transition = self._model.among(x, dt, u, axes, self._reckoning.density, slip)
        self._history.carry(transition)
        if at_rest:
            transition = self._zupt.hold(transition)
        self._manoeuvre.tie(transition, x, self.believed)
        if self._bearing:
            self._bearing.tie(transition, x)
        if at_rest:
            return transition
        self._zupt.release(transition)
        return self._rotated(transition, x) if self._search else transition

    def _rotated(self, transition: ExtendedTransition, x: Vector) -> ExtendedTransition:
        assert self._search
        period = self._reckoning.period if self._model.rolls else 0.0
        return self._search.rotated(transition, x, self.engine.P, period)

    def look_ahead(
        self, x: Vector, dt: float, u: Vector | None, earlier_u: Vector | None
    ) -> ExtendedTransition:
        axes, density = self.parts.motion.axes, self._reckoning.density
        transition = self._model.among(x, dt, u, axes, density, self._known_slip)
        return self._rotated(transition, x) if self._search else transition

    def weight(self, sensor: Sensor) -> float:
        return self._weight * self._zupt.weight(sensor)

    def may_learn(self, sensor: Sensor) -> bool:
        """Wheels that stand say nothing of their noise in motion."""
        return not (self._zupt.at_rest and sensor.measurement.speedometer)

    def explain_outlier(self, sensor: Sensor, outlier: Surprise) -> Ruling | None:
        if self._search and sensor.name in self._locating and outlier.verdict is Verdict.REACQUIRE:
            return self._search.begun_elsewhere(outlier)
        if self._zupt.at_rest:
            return None
        return self._reckoning.explain_outlier(sensor, outlier, knows_heading=self._search is None)

    def _rates(self, x: Vector) -> Sequence[float]:
        yaw, vx, vy, rate = x.tolist()[YAW : YAW_RATE + 1]
        east, north = (0.0, 0.0) if self._search else turn(vx, vy, yaw)
        return east, north, rate, 0.0, 0.0, 0.0

    def arrive(self, dt: float) -> None:
        self._zupt.advance(dt)
        if dt:
            self._manoeuvre.tied()
        if self._bearing:
            self._bearing.end_step(self.engine.x, dt)
        if self._keeps_history:
            self._history.now, self._history.ahead = self._history.now + dt, 0.0
            self._history.add(self.engine.x, self._manoeuvre.twist(self.engine.x, self.engine.P))
        if self._continuity:
            x, before, change = self.engine.x, self._compared, None
            if before is not None:
                change = float(x[YAW] - before[YAW] - before[YAW_RATE] * dt)
            self._continuity.absorb(x, self.engine.P, change)
            self._compared = None

    def conclude(self, sensor: Sensor, estimate: Estimate) -> None:
        super().conclude(sensor, estimate)
        if self._zupt.wheels_stand:
            self._zupt.note(sensor, estimate)
        self._reckoning.note(sensor, estimate)
        seeking = self._search or self._may_face_backward or self._always_faces_forward
        if not seeking or sensor.name not in self._locating:
            return
        if estimate.outlier or self.seeder.awaits_position():
            return
        x, P = self.engine.x, self.engine.P
        if self._search:
            self._follow_search(self._search, x, P)
        elif turned := turned_forward(x, P):
            self.engine.reset_state(*turned)
        elif drives_forward(x, P):
            self._may_face_backward = False

    def _follow_search(self, search: RotationStates, x: Vector, P: Matrix) -> None:
        if search.is_lost(x):
            self.engine.reset_state(*search.afresh(x, P))
        elif turned := search.found(x, P):
            self._first_heading = float(turned[0][YAW] - x[YAW])
            self.engine.reset_state(*turned)
            self._set_search(None)

    def _set_search(self, search: RotationStates | None) -> None:
        self._search = search
        self._history.clear()
        self._manoeuvre = Manoeuvre()
        for sensor in self.parts.sensors:
            sensor.placement.calibrating = search is None

    def revisions(self, x: Vector, P: Matrix) -> list[Revision]:
        revisions = self._proving(x, P, self._present_weighing)
        if self._continuity:
            revisions.append(self._continuity.revision())
        if self._search:  # It changes with each step, so it cannot wait.
            state = self._search.meanwhile(*revised(x, P, revisions))
            revisions = [lambda *_: state]
        return [*revisions, within_reason, self._wrapped]

    def trouble(self) -> str | None:
        if not (states := impossible(self.engine.x)):
            return None
        names = " and ".join(Planar.state_names[state] for state in states)
        return (
            f"The estimate of {names} is beyond any ground robot's, and is published as unknown. "
            "Check the sensors' units and stamps."
        )

    def place(self, states: Sequence[int], values: Vector, covariance: Matrix) -> None:
        super().place(states, values, covariance)
        if self._continuity:
            self._continuity = Continuity(self.engine.x)
        if YAW in states:
            self._may_face_backward = False
            self._set_search(None)
