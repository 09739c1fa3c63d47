"""A frame of the sensor's own, from one reading to the next: each step is laid down in the world.

The steps add up, so the white noise of all readings but the latest cancels.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtrakf_ros.core import ExtendedTransition, Matrix, Vector
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.calibration.constants import HiddenStates
from rtrakf_ros.pipeline.calibration.drift import Drift
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.geometry import length, rotation_from_angles, skew, wrap
from rtrakf_ros.pipeline.measurements import Measurement
from rtrakf_ros.pipeline.measurements.kind import Bounds, BuiltIn
from rtrakf_ros.pipeline.measurements.kinds.own_frame import OwnFrame

# Each is the standard deviation after one metre: from a lidar's to a lone camera's in poor light.
SHIFT = Bounds(0.002, 0.01, 0.2)
TURN = Bounds(1e-4, 0.001, 0.02)
STRETCH = Bounds(1e-5, 3e-4, 0.02)
SWEEP, IDLE = 0.5, 0.1
"""A turn of one radian counts as so many metres, and so does a second."""
BRISK = 1.0
"""Beyond this speed (m/s) the scene is farther off too, and the angles drift no faster."""
LEAST_SCALE = 1e-6


class Step(NamedTuple):
    """The frame's states move by `shift`, with the Jacobian I + `slopes`."""

    shift: Vector
    slopes: Matrix
    loading: Matrix
    known: Vector
    velocity: Vector
    predicted: Vector
    """Where the sensor is expected, in the world."""


class FrameDrift(Drift):
    """Nothing here can show the heading or the size of the world, and nothing may seem to.

    So the Jacobians by the frame's angles and scale take the step that the model has made, and not
    the one that was read. A velocity that only this sensor gives changes in its units.
    """

    def __init__(
        self, sensor: Sensor, state_names: Sequence[str], hidden: HiddenStates, *, is_adrift: bool
    ) -> None:
        """`is_adrift` says that the model's Jacobians count its corrections as motion too."""
        kind = sensor.measurement.kind_of(OwnFrame)
        assert kind
        self.frame, self._is_adrift = kind, is_adrift
        self._size = sum(axis < 3 for axis in kind.axes)
        self._axes = [q.POSE.index(name) for name in sensor.fields]
        super().__init__(sensor, state_names)
        self.learn(hidden, [SHIFT if axis < 3 else TURN for axis in kind.axes] + [STRETCH])

    def tie(self, state_names: Sequence[str], sensors: Sequence[Measurement]) -> None:
        others = (other for other in sensors if other.name != self.sensor.name)
        if not any(other.gives("vx") or "vx" in other.undeclared.depends_on for other in others):
            self._twist = [state_names.index(name) for name in q.VELOCITY if name in state_names]

    def restart(self) -> None:
        self.last: Vector | None = None
        """The pose that was last laid down, with NaN where it was not."""
        self._step: Step | None = None

    def pose(self, y: Vector) -> Vector:
        """Return x, y, z, roll, pitch and yaw of a reading, with zero for what it lacks."""
        pose = np.zeros(6)
        pose[self._axes] = y
        return pose

    def begin(self, x: Vector, y: Vector, now: float) -> None:
        """Count from this reading, which the states have been fitted to."""
        self.last, self._stamp, self._velocity = self.pose(y), now, x[self._twist]
        self._predicted, self._miss = self.frame.placed(x[self.states])[0], np.zeros(3)

    def _missed(self, x: Vector, y: Vector, rotation: Matrix) -> Vector:
        """Return where the sensor is from the reading's place, in the world."""
        self.sensor.placement.aim(y)
        miss: Vector = rotation.dot(np.nan_to_num(self.pose(self.sensor.expect(x)[0] - y)[:3]))
        return miss

    def plan(self, x: Vector, y: Vector, now: float) -> None:
        """Prepare the step to a reading, from the state at its stamp."""
        assert self.last is not None
        assert self._stamp is not None
        states, size, pose = x[self.states], self._size, self.pose(y)
        (place, rotation, axes), scale = self.frame.placed(states), max(states[-1], LEAST_SCALE)
        step = rotation.dot(np.nan_to_num(pose[:3] - self.last[:3])) / scale
        predicted = place + self._missed(x, y, rotation)
        lever = predicted - (self._predicted if self._is_adrift else place + self._miss)
        lever *= not np.isnan(pose[:3]).any()
        shift, slopes = np.zeros(len(states)), np.zeros((len(states), len(states)))
        shift[:size], slopes[:size, -1] = step[:size], -lever[:size] / scale
        turning = [axis - 3 for axis in self.frame.axes[size:]]
        slopes[:size, size:-1] = -skew(lever).dot(axes)[:size, turning]

        elapsed, way = max(now - self._stamp, 0.0), length(lever)
        turned = min(length(np.nan_to_num(wrap(pose[3:] - self.last[3:]))), elapsed)
        shifted = way + SWEEP * turned + IDLE * elapsed
        veered = min(way, BRISK * elapsed) + turned + IDLE * elapsed
        loading = np.diag(np.sqrt([shifted] * size + [veered] * len(turning) + [way]))
        loading[-1, -1] *= scale * (self.frame.learns_scale is not False)
        along = rotation_from_angles(0.0, 0.0, math.atan2(lever[1], lever[0]))
        loading[:size, :size] = along[:size, :size].dot(loading[:size, :size])
        known = np.append(self.frame.declared_drift[self.frame.axes], 0.0)
        known[:size] = known[:size].max() / scale**2
        self._step = Step(shift, slopes, loading, known, x[self._twist], predicted)

    def write(self, transition: ExtendedTransition, x: Vector) -> None:
        """Write the planned step into a transition that takes no time."""
        (F, loading, drive, _, known), step, states = transition, self._step, self.states
        assert step
        assert drive is not None
        assert known is not None
        F[np.ix_(states, states)] += step.slopes
        drive[states] += step.shift - step.slopes.dot(x[states])
        loading[np.ix_(states, self._columns)] = step.loading
        known[states] += step.known
        F[self._twist, states[-1]] -= (step.velocity - self._velocity) / x[states[-1]]
        drive[self._twist] += step.velocity - self._velocity

    def advance(self, transition: ExtendedTransition, x: Vector, y: Vector, now: float) -> None:
        if self._step and not np.isnan(y).all():
            self.write(transition, x)
            self.last, self._stamp = self.pose(y), now
            self._velocity, self._predicted = self._step.velocity, self._step.predicted
        self._step = None

    def conclude(self, x: Vector, y: Vector) -> None:
        """Take note of the state after a reading has corrected it."""
        self._miss = self._missed(x, y, self.frame.placed(x[self.states])[1])


def drift_of(
    sensor: Sensor, state_names: Sequence[str], hidden: HiddenStates, *, is_adrift: bool
) -> Drift | None:
    """Return what carries a sensor's states, if its kind needs that."""
    kind = sensor.measurement.kinds[0]
    if sensor.measurement.kind_of(OwnFrame):
        return FrameDrift(sensor, state_names, hidden, is_adrift=is_adrift)
    if not (isinstance(kind, BuiltIn) and kind.is_relative_to_states and sensor.measurement.states):
        return None
    drift = Drift(sensor, state_names)
    if kind.drift:
        drift.learn(hidden, [kind.drift] * len(kind.states))
    return drift
