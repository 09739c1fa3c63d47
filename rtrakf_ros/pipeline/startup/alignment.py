"""Hold back the sensors that cannot be linearised until the heading, or their own frame, is known.

What they read meanwhile finds it, under any model.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import numpy as np

from rtrakf_ros.core import Estimate, ExtendedTransition, Vector
from rtrakf_ros.pipeline.calibration.drift import Drift
from rtrakf_ros.pipeline.calibration.frame_drift import FrameDrift
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.geometry import rotation_from_angles
from rtrakf_ros.pipeline.measurements.kinds.landmark import Landmark
from rtrakf_ros.pipeline.measurements.kinds.velocity import MediumVelocity, WorldVelocity
from rtrakf_ros.pipeline.messages.readers import Reading
from rtrakf_ros.pipeline.startup.landmarks import LandmarkStart
from rtrakf_ros.pipeline.startup.magnetometer import MagneticStart
from rtrakf_ros.pipeline.startup.own_frame import FrameStart
from rtrakf_ros.pipeline.startup.situation import FOUND, Situation

CLEAR = 5
"""So many readings in a row have to show a course, before their mean is taken."""
CRAB = 0.4
"""How far a boat's course may be from its heading (rad)."""


class Start(Protocol):
    is_waiting: bool

    def admit(self, stamp: int, y: Vector) -> Vector:
        """Return a reading with NaN for what has to wait."""

    def conclude(self, y: Vector, estimate: Estimate) -> None:
        """Take note of the result of a reading that was admitted."""


class Alignment:
    """Sees each reading before the model's run does, and after its step."""

    def __init__(
        self,
        situation: Situation,
        sensors: Sequence[Sensor],
        drifts: Mapping[str, Drift],
        no_step: Callable[[], ExtendedTransition],
    ) -> None:
        self._situation, self._starts = situation, dict[str, Start]()
        for sensor in sensors:
            one, drift = sensor.measurement, drifts.get(sensor.name)
            if drift:
                drift.restart()
            if isinstance(drift, FrameDrift):
                self._starts[sensor.name] = FrameStart(drift, situation, no_step)
            elif landmark := one.kind_of(Landmark):
                self._starts[sensor.name] = LandmarkStart(sensor, landmark, situation)
            elif one.kind_of(WorldVelocity) or one.kind_of(MediumVelocity):
                self._starts[sensor.name] = CourseStart(sensor, situation)
            elif one.reads_world_vector:
                self._starts[sensor.name] = MagneticStart(sensor, situation)
        self.is_idle = not self._starts
        """Whether no sensor needs it."""

    def prepare(
        self, sensor: Sensor, stamp: int, reading: Reading, coast: Callable[[int], None]
    ) -> Reading:
        """Return a reading with NaN for what has to wait. `coast` brings the state to a stamp."""
        start, y = self._starts.get(sensor.name), reading[0]
        self._situation.hear(sensor, stamp, y)
        if start and (start.is_waiting or isinstance(start, FrameStart)):
            coast(stamp)
        if any(one.is_waiting for one in self._starts.values()):
            self._situation.reckon(stamp)
        admitted = start.admit(stamp, y) if start else y
        return reading if admitted is y else (admitted, reading[1])

    def conclude(self, sensor: Sensor, y: Vector, estimate: Estimate) -> None:
        if (start := self._starts.get(sensor.name)) and not math.isnan(estimate.nis):
            start.conclude(y, estimate)

    def note_set_pose(self) -> None:
        self._situation.is_headed = True
        for start in self._starts.values():
            if isinstance(start, FrameStart):
                start.unsettle()


class CourseStart:
    """Takes the heading from one velocity that is known both in the world and in the body.

    Where an IMU drives, or the body may move any way, one in the world needs no heading.
    """

    def __init__(self, sensor: Sensor, situation: Situation) -> None:
        self._sensor, self._situation = sensor, situation
        self._is_of_the_world = bool(sensor.measurement.kind_of(WorldVelocity))
        is_free = situation.is_free("vy") and not situation.measures_speed
        has_plane = {"vx", "vy"} <= {*sensor.fields}
        self._passes = not has_plane or (self._is_of_the_world and (is_free or situation.is_driven))
        self._turns: list[complex] = []
        self.is_waiting = not self._passes

    def admit(self, stamp: int, y: Vector) -> Vector:
        self.is_waiting = not (self._passes or self._situation.has_heading or self._faced(y))
        return y * math.nan if self.is_waiting else y

    def conclude(self, y: Vector, estimate: Estimate) -> None:
        """It learns nothing more."""

    def _faced(self, y: Vector) -> bool:
        situation, fields = self._situation, self._sensor.fields
        if situation.is_driven:  # An IMU finds it better, since the current does not mislead that.
            return False
        shown, sigmas = situation.shown()
        read = complex(y[fields.index("vx")], y[fields.index("vy")])
        own = complex(*rotation_from_angles(shown[3], shown[4], 0.0).dot(shown[6:9])[:2])
        noise = self._sensor.measurement.declared[fields.index("vx")].sigma
        if self._is_of_the_world:
            in_world, in_body = read, own if situation.measures_speed else abs(read)
            clear = 2 * noise
        else:
            in_world, in_body = own * complex(math.cos(shown[5]), math.sin(shown[5])), read
            clear = 2 * max(noise, *sigmas[6:8])
        if not (abs(in_world) > clear and abs(in_body) > clear):
            self._turns.clear()
            return False
        # Each is the turn that is still lacking, so that a gyro can carry them to this moment.
        turn = in_world / in_body / complex(math.cos(shown[5]), math.sin(shown[5]))
        self._turns = [*self._turns[1 - CLEAR :], turn / abs(turn)]
        mean = complex(np.mean(self._turns))
        if len(self._turns) < CLEAR or abs(mean) < math.cos(2 * FOUND):
            return False
        sigma, speed = (FOUND, abs(read)) if self._is_of_the_world else (CRAB, abs(in_world))
        situation.face(shown[5] + math.atan2(mean.imag, mean.real), sigma, speed)
        return True
