"""One run of the planar model."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from rtrakf_ros.core import Estimate, ExtendedTransition, Matrix, Vector
from rtrakf_ros.core.gate import Ruling, Surprise, Verdict
from rtrakf_ros.pipeline.geometry import turn
from rtrakf_ros.pipeline.messages.readers import Reading
from rtrakf_ros.pipeline.models.motion import CREEP
from rtrakf_ros.pipeline.models.navigator import Navigator, Parts
from rtrakf_ros.pipeline.models.planar.continuity import Continuity
from rtrakf_ros.pipeline.models.planar.heading import (
    FOUND_SIGMA,
    HeadingSearch,
    drives_forward,
    starts_without_heading,
    turned_forward,
)
from rtrakf_ros.pipeline.models.planar.model import NO_SLIP, VX, YAW, YAW_RATE, Planar
from rtrakf_ros.pipeline.models.planar.parking import Parking
from rtrakf_ros.pipeline.models.planar.reckoning import Reckoning
from rtrakf_ros.pipeline.models.planar.slip import Slip
from rtrakf_ros.pipeline.models.seeding import KNOWN, replaced
from rtrakf_ros.pipeline.sensors import Sensor


class PlanarNavigator(Navigator):
    """Finds the heading where no sensor measures it, and knows what a ground robot can do."""

    def __init__(
        self, parts: Parts, slips: Mapping[str, Slip], rotation: list[int], heading: float | None
    ) -> None:
        """`rotation` has the states of the search for a heading, if there is to be one.

        `heading` is the one at the start, where an earlier run has found it.
        """
        super().__init__(parts)
        sensors, (x0, P0) = parts.sensors, parts.prior
        self._parking, self._first_heading = Parking(), heading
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
        self._locating = {sensor.name for sensor in sensors if sensor.settings.has_track}
        lost = starts_without_heading(sensors, P0[YAW, YAW])
        # Only a gyro can carry the heading through a stop, and so tell reversing from turning.
        has_gyro = any(sensor.settings.gives("yaw_rate") for sensor in sensors)
        self._may_face_backward = lost and not rotation and has_gyro and heading is None
        self._always_faces_forward = lost and not rotation and not has_gyro
        self._set_search(None)
        frames = {
            frame.lstrip("/") for frame in (parts.settings.world_frame, parts.settings.odom_frame)
        }
        anchored = self._locating or any(sensor.settings.model for sensor in sensors)
        self._continuity = Continuity(x0) if len(frames) == 1 and not anchored else None
        self._compared: Vector | None = None
        """The state before the step in hand, if that reads a compass."""
        if lost and heading is not None:
            x0 = x0.copy()
            x0[YAW] = heading
            self.engine.reset_state(x0, replaced(P0, [YAW], np.array([[FOUND_SIGMA**2]])))
        elif rotation:
            self._set_search(HeadingSearch(sensors, rotation, len(x0)))
            self.engine.reset_state(x0, replaced(P0, [YAW], np.array([[KNOWN]])))

    @property
    def hindsight(self) -> float | None:
        return self._first_heading

    @property
    def parked(self) -> bool:
        return self._parking.parked

    @property
    def awaits(self) -> str | None:
        return super().awaits or ("heading" if self._search or self._may_face_backward else None)

    def prepare(
        self, sensor: Sensor, stamp: int, reading: Reading, coast: Callable[[int], None]
    ) -> Reading | None:
        if self._search and self._search.defers(sensor, stamp):
            return None
        self._parking.hear(sensor, reading[0], self.engine.x, self.engine.P)
        self._weight = self._reckoning.hear(sensor, stamp)
        seen = super().prepare(sensor, stamp, reading, coast) if self.seeder.unseeded else reading
        if self._continuity:
            self._compared = self.engine.x if "yaw" in sensor.measures else None
        return self._parking.confirmed(sensor, seen) if seen and self._parking.parked else seen

    def transition(self, dt: float, u: Vector | None) -> ExtendedTransition:
        x = self.engine.x
        parked, axes = self._parking.parked, self.parts.motion.axes
        slip = NO_SLIP if parked else self._known_slip
        transition = self._model.among(x, dt, u, axes, self._reckoning.density, slip)
        if parked:
            return self._parking.hold(transition)
        self._parking.release(transition)
        return self._search.rotated(transition, x) if self._search else transition

    def weight(self, sensor: Sensor) -> float:
        return self._weight * self._parking.weight(sensor)

    def may_learn(self, sensor: Sensor) -> bool:
        """Wheels that stand say nothing of their noise in motion."""
        return not (self._parking.parked and sensor.settings.speedometer)

    def excuse(self, sensor: Sensor, surprise: Surprise) -> Ruling | None:
        if self._search and sensor.name in self._locating and surprise.verdict is Verdict.REACQUIRE:
            return self._search.begun_elsewhere(surprise)
        if self._parking.parked:
            return None
        return self._reckoning.excuse(sensor, surprise, knows_heading=self._search is None)

    def _rates(self, x: Vector) -> Sequence[float]:
        yaw, vx, vy, rate = x.tolist()[YAW : YAW_RATE + 1]
        east, north = (0.0, 0.0) if self._search else turn(vx, vy, yaw)
        return east, north, rate, 0.0, 0.0, 0.0

    def arrive(self, dt: float) -> None:
        self._parking.advance(dt)
        if self._continuity:
            x, before, change = self.engine.x, self._compared, None
            if before is not None:
                change = float(x[YAW] - before[YAW] - before[YAW_RATE] * dt)
            self._continuity.absorb(x, self.engine.P, change)
            self._compared = None

    def conclude(self, sensor: Sensor, estimate: Estimate) -> None:
        if self._parking.wheels_stand:
            self._parking.note(sensor, estimate)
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

    def _follow_search(self, search: HeadingSearch, x: Vector, P: Matrix) -> None:
        if search.is_lost(x):
            self.engine.reset_state(*search.afresh(x, P))
        elif turned := search.found(x, P):
            self._first_heading = float(turned[0][YAW] - x[YAW])
            self.engine.reset_state(*turned)
            self._set_search(None)

    def _set_search(self, search: HeadingSearch | None) -> None:
        self._search = search
        for sensor in self.parts.sensors:
            sensor.calibrating = search is None
            if sensor.history:
                sensor.history.clear()
                sensor.history.rates = self._rates

    def publish(self, x: Vector, P: Matrix) -> tuple[Vector, Matrix]:
        if self._continuity:
            x, P = self._continuity.apply(x, P)
        if self._search:
            x, P = self._search.meanwhile(x, P)
        return self.express(x, P)

    def place(self, states: Sequence[int], values: Vector, covariance: Matrix) -> None:
        super().place(states, values, covariance)
        if self._continuity:
            self._continuity = Continuity(self.engine.x)
        if YAW in states:
            self._may_face_backward = False
            self._set_search(None)
