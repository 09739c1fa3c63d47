"""One run of the planar model."""

from collections.abc import Sequence

import numpy as np

from rtrakf_ros.core import Estimate, ExtendedTransition, Matrix, Vector
from rtrakf_ros.pipeline.models.navigator import Navigator, Parts
from rtrakf_ros.pipeline.models.planar.heading import HeadingSearch, drives_forward, turned_forward
from rtrakf_ros.pipeline.models.planar.model import YAW
from rtrakf_ros.pipeline.models.seeding import KNOWN, absolute_fields, replaced
from rtrakf_ros.pipeline.sensors import Sensor
from rtrakf_ros.pipeline.sensors.kinds import locates


class PlanarNavigator(Navigator):
    """Finds the heading, where no sensor measures it."""

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        sensors, (x0, P0) = parts.sensors, parts.prior
        self._locating = {sensor.name for sensor in sensors if locates(sensor.settings)}
        measured = any("yaw" in absolute_fields(sensor) for sensor in sensors)
        lost = bool(self._locating and P0[YAW, YAW] > 1 and not measured)
        has_speed = any("vx" in s.fields for s in sensors) or bool(parts.settings.control_topic)
        # Only a gyro can carry the heading through a stop, and so tell reversing from turning.
        has_gyro = any("yaw_rate" in sensor.fields for sensor in sensors)
        self._may_face_backward = lost and not has_speed and has_gyro
        self._always_faces_forward = lost and not has_speed and not has_gyro
        self._search = None
        if lost and has_speed:
            self._search = HeadingSearch(sensors, len(x0))
            self.engine.reset_state(x0, replaced(P0, [YAW], np.array([[KNOWN]])))

    @property
    def awaits(self) -> str | None:
        return super().awaits or ("heading" if self._search or self._may_face_backward else None)

    def transition(self, dt: float, u: Vector | None) -> ExtendedTransition:
        transition = super().transition(dt, u)
        return self._search.undirected(transition, self.engine.x) if self._search else transition

    def may_learn(self, sensor: Sensor) -> bool:
        """Motion in an unknown direction is no white noise, and would be mistaken for some."""
        if self._search is None or sensor.name not in self._locating:
            return True
        return not self._search.is_moving(self.engine.x, self.engine.P)

    def arrive(self, dt: float) -> None:
        if self._search:
            self._search.advance(self.engine.x, dt)

    def conclude(self, sensor: Sensor, estimate: Estimate) -> None:
        seeking = self._search or self._may_face_backward or self._always_faces_forward
        if not seeking or sensor.name not in self._locating:
            return
        if estimate.outlier or self.seeder.awaits_position():
            return
        engine = self.engine
        if turned := (self._search.fix if self._search else turned_forward)(engine.x, engine.P):
            engine.reset_state(*turned)
            self._search = None
        elif drives_forward(engine.x, engine.P):
            self._may_face_backward = False

    def publish(self, x: Vector, P: Matrix) -> tuple[Vector, Matrix]:
        return super().publish(x, self._search.widened(P) if self._search else P)

    def place(self, states: Sequence[int], values: Vector, covariance: Matrix) -> None:
        super().place(states, values, covariance)
        if YAW in states:
            self._search, self._may_face_backward = None, False
