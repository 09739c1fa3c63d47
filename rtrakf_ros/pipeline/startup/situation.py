"""What is known so far of where the body is, for sensors that make no sense without that."""

import math
from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from rtrakf_ros.core import Engine, Matrix, Vector
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.geometry import rotation_from_angles
from rtrakf_ros.pipeline.settings import Settings
from rtrakf_ros.pipeline.startup.heading import LOST
from rtrakf_ros.pipeline.startup.seeding import KNOWN
from rtrakf_ros.pipeline.timing.clock import SECOND

PATIENCE = 5 * SECOND
"""A sensor that has been silent for longer is not waited for."""
FOUND = 0.25
"""The standard deviation of an angle (rad) from which the filter can carry on."""


class Run(Protocol):
    """What is needed of a model's run."""

    engine: Engine
    reads: int

    @property
    def awaits(self) -> str | None: ...

    def express(self, x: Vector, P: Matrix) -> tuple[Vector, Matrix]: ...

    def place(self, states: Sequence[int], values: Vector, covariance: Matrix) -> None: ...


class Situation:
    """Reads and sets the published pose and twist by their names, and reckons a path of its own.

    Attributes:
        reckoned: The integral of the velocity. Unlike the position it never jumps.
        path: The length of that (m).

    """

    def __init__(
        self, run: Run, names: Sequence[str], sensors: Sequence[Sensor], variances: Vector,
        *, settings: Settings, is_driven: bool,
    ) -> None:  # fmt: skip
        """`variances` are the states' priors."""
        self.run, self.names, self.is_driven = run, list(names), is_driven
        self.settings = settings
        self.sensors = [sensor.measurement for sensor in sensors]
        self._free = {name for name, v in zip(names, variances, strict=False) if v > KNOWN}
        self._pick = np.array([[float(n == state) for state in names] for n in q.POSE + q.TWIST])
        self._speeds = {one.name for one in self.sensors if one.gives("vx")}
        self._places = {s.name for s in self.sensors if s.may_locate and s.checks_motion}
        self._compasses = {sensor.name for sensor in sensors if sensor.compass}
        self._compasses -= {one.name for one in self.sensors if one.landmarks}
        self._searches = (is_driven or bool(self._speeds)) and any(
            one.has_track or (is_driven and one.reads_world_vector) for one in self.sensors
        )
        self.is_anchored = bool(self._places or self._compasses) or any(
            one.reads_world_vector or "yaw" in one.undeclared.depends_on for one in self.sensors
        )
        """Whether any sensor says how the world is turned. Otherwise the start does."""
        self.is_headed = settings.x0 is not None or not self.is_anchored or "yaw" not in names
        self._heard: dict[str, int] = {}
        self._now: int | None = None
        self.reckoned, self.path = np.zeros(3), 0.0

    def hear(self, sensor: Sensor, stamp: int, y: Vector) -> None:
        if not np.isnan(y).all():
            self._heard[sensor.name] = stamp

    def reckon(self, stamp: int) -> None:
        elapsed = 0.0 if self._now is None else min(stamp - self._now, PATIENCE) / SECOND
        self._now = stamp
        if self.has_speed(stamp):
            shown, _ = self.shown()
            step = elapsed * rotation_from_angles(*shown[3:6]).dot(shown[6:9])
            self.reckoned, self.path = self.reckoned + step, self.path + math.hypot(*step)

    def _any_heard(self, sensors: set[str], stamp: int) -> bool:
        return any(stamp - self._heard.get(name, -math.inf) < PATIENCE for name in sensors)

    def has_speed(self, stamp: int) -> bool:
        return self._any_heard(self._speeds, stamp)

    def has_track(self, stamp: int, but: str = "") -> bool:
        """Whether the position is being measured in the world."""
        return self._any_heard(self._places - {but}, stamp) and self.run.awaits != "position"

    @property
    def measures_distance(self) -> bool:
        """Whether any sensor may give a speed or a position."""
        return bool(self._speeds or self._places)

    @property
    def measures_speed(self) -> bool:
        return bool(self._speeds)

    @property
    def has_heading(self) -> bool:
        """Without a speed or an IMU, a model's own heading is only a guess from its track."""
        awaits = self.run.awaits
        if awaits == "heading" and self.is_anchored:
            return False
        if not self.is_headed:
            has_searched = self._searches and not awaits and self.shown()[1][5] < LOST
            self.is_headed = has_searched or not self._compasses.isdisjoint(self._heard)
        return self.is_headed

    @property
    def is_searching(self) -> bool:
        """Whether the model is looking for the heading by itself."""
        return self._searches and not self.has_heading

    def is_free(self, name: str) -> bool:
        """Whether this is a state that the model does not hold."""
        return name in self._free

    def shown(self) -> tuple[Vector, Vector]:
        """Return the pose and the twist with their standard deviations, zero if not estimated."""
        run, n = self.run, len(self.names)
        x, P = run.express(run.engine.x[: run.reads], run.engine.P[: run.reads, : run.reads])
        return self._pick.dot(x[:n]), np.sqrt(self._pick.dot(P.diagonal()[:n]))

    def place(self, values: Mapping[str, tuple[float, float]]) -> None:
        """Set those of the named states that exist, each to a value with a standard deviation."""
        names = [name for name in values if name in self.names]
        means, sigmas = np.array([values[name] for name in names]).reshape(-1, 2).T
        self.run.place([self.names.index(name) for name in names], means, np.diag(sigmas**2))
        self.is_headed |= "yaw" in names

    def loosen_velocity(self) -> None:
        shown, sigmas = self.shown()
        spread = 2 * math.hypot(*shown[6:9], *sigmas[6:9])
        named = zip(q.VELOCITY, shown[6:9], strict=True)
        self.place({name: (value, spread) for name, value in named if self.is_free(name)})

    def face(self, yaw: float, sigma: float, speed: float | None = None) -> None:
        """Set the heading. A velocity that is known only from the track stays so in the world."""
        (shown, sigmas), values = self.shown(), {"yaw": (yaw, sigma)}
        if not self._speeds:
            before, after = (
                rotation_from_angles(shown[3], shown[4], own) for own in (shown[5], yaw)
            )
            velocity = before.dot(shown[6:9]).dot(after) if speed is None else (speed, 0.0)
            spread = math.hypot(*sigmas[6:8]) + sigma * math.hypot(*velocity)
            turned = zip(q.VELOCITY[:2], velocity, strict=False)
            values |= {name: (value, spread) for name, value in turned if self.is_free(name)}
        if self._places and self.run.awaits != "position":
            # So far it was where some sensor had been, a moment ago.
            levers = (math.hypot(*one.lever) for one in self.sensors if one.name in self._places)
            slack = 2 * max(levers) + 0.5 * math.hypot(*shown[6:9])
            values |= {name: (shown[k], 2 * sigmas[k] + slack) for k, name in enumerate("xy")}
        self.place(values)
