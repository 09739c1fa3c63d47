"""A frame of the sensor's own, from one reading to the next: each step is laid down in the world.

The steps add up, so the white noise of all readings but the latest cancels.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rtrakf_ros.core import ExtendedTransition, Matrix, Vector
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.calibration.constants import DETERMINED, HiddenStates
from rtrakf_ros.pipeline.calibration.drift import Drift
from rtrakf_ros.pipeline.calibration.priors import Rig
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.geometry import length, rotation_from_angles, skew, wrap
from rtrakf_ros.pipeline.measurements import Measurement
from rtrakf_ros.pipeline.measurements.kind import Bounds, BuiltIn
from rtrakf_ros.pipeline.measurements.kinds.own_frame import METRIC_SCALE, OwnFrame
from rtrakf_ros.pipeline.outputs import Calibration

# Each is the standard deviation after one metre: from a lidar's to a lone camera's in poor light.
SHIFT = Bounds(0.002, 0.01, 0.2)
TURN = Bounds(1e-4, 0.001, 0.02)
STRETCH = Bounds(1e-5, 3e-4, 0.02)
SWEEP, IDLE = 0.5, 0.1
"""A turn of one radian counts as so many metres, and so does a second."""
BRISK = 1.0
"""Beyond this speed (m/s) the scene is farther off too, and the angles drift no faster."""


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
        self, sensor: Sensor, state_names: Sequence[str], hidden: HiddenStates, rig: Rig
    ) -> None:
        kind = sensor.measurement.kind_of(OwnFrame)
        assert kind
        self.frame, others = kind, [one for one in rig.sensors if one.name != sensor.name]
        # Where nothing locates it, the inertial model counts its corrections as motion too.
        self._is_adrift = bool(rig.driver) and not any(other.may_locate for other in others)
        self._size = sum(axis < 3 for axis in kind.axes)
        self._axes = [q.POSE.index(name) for name in sensor.fields]
        self._angles = np.array([[float(a == s) for s in state_names] for a in q.ORIENTATION])
        super().__init__(sensor, state_names)
        # In space a body shakes. Unless another sensor follows that, it would pass for drift.
        checking = [other.name for other in others if other.name != rig.driver]
        for name, bounds, rates in (
            ("drift", [SHIFT] * self._size, ["vx"]),
            ("turn", [TURN] * (len(kind.axes) - self._size), ["yaw", "yaw_rate"]),
            ("stretch", [STRETCH], ["vx"]),
        ):
            is_followed = rig.driver or any(one.gives(rate) for one in others for rate in rates)
            is_evidence = bool(is_followed) or self._size == 2
            self.learn(hidden, name, bounds, checking + [sensor.name] * is_evidence)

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
        self._predicted, _, self._turn_axes = self.frame.placed(x[self.states])
        self._miss = np.zeros(3)

    def _missed(self, x: Vector, y: Vector, rotation: Matrix) -> Vector:
        """Return where the sensor is from the reading's place, in the world."""
        self.sensor.placement.aim(y)
        miss: Vector = rotation.dot(np.nan_to_num(self.pose(self.sensor.expect(x)[0] - y)[:3]))
        return miss

    def _untied(self, x: Vector) -> Vector:
        """Return the change of velocity that is not tied to the scale yet, in the world's axes."""
        change = np.zeros(3)
        change[: len(self._twist)] = x[self._twist] - self._velocity
        attitude = rotation_from_angles(*self._angles.dot(x[: self._angles.shape[1]]))
        in_the_world: Vector = attitude.dot(change)
        return in_the_world

    def plan(self, x: Vector, y: Vector, now: float) -> None:
        """Prepare the step to a reading, from the state at its stamp."""
        assert self.last is not None
        assert self._stamp is not None
        states, size, pose = x[self.states], self._size, self.pose(y)
        (place, rotation, axes), unit = self.frame.placed(states), states[-1]
        step = rotation.dot(np.nan_to_num(pose[:3] - self.last[:3])) * unit
        predicted = place + self._missed(x, y, rotation)
        lever = predicted - (self._predicted if self._is_adrift else place + self._miss)
        lever *= not np.isnan(pose[:3]).any()
        shift, slopes = np.zeros(len(states)), np.zeros((len(states), len(states)))
        elapsed, way = max(now - self._stamp, 0.0), length(lever)
        stretched = lever - elapsed * self._untied(x) * bool(way)
        shift[:size], slopes[:size, -1] = step[:size], stretched[:size] / unit
        turning = [axis - 3 for axis in self.frame.axes[size:]]
        slopes[:size, size:-1] = -skew(lever).dot(axes)[:size, turning]
        # Corrections have moved the axes of the angles, and their errors must not move along.
        carried = np.linalg.lstsq(axes, self._turn_axes, rcond=None)[0] - np.eye(3)
        slopes[size:-1, size:-1] = carried[np.ix_(turning, turning)]

        turned = min(length(np.nan_to_num(wrap(pose[3:] - self.last[3:]))), elapsed)
        shifted = way + SWEEP * turned + IDLE * elapsed
        veered = min(way, BRISK * elapsed) + turned + IDLE * elapsed
        loading = np.diag(np.sqrt([shifted] * size + [veered] * len(turning) + [way]))
        loading[-1, -1] *= unit * (self.frame.learns_scale is not False)
        along = rotation_from_angles(0.0, 0.0, math.atan2(lever[1], lever[0]))
        loading[:size, :size] = along[:size, :size].dot(loading[:size, :size])
        known = np.append(self.frame.declared_drift[self.frame.axes], 0.0)
        known[:size] = known[:size].max() * unit**2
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
        F[self._twist, states[-1]] += (step.velocity - self._velocity) / x[states[-1]]
        drive[self._twist] -= step.velocity - self._velocity

    def advance(self, transition: ExtendedTransition, x: Vector, y: Vector, now: float) -> None:
        if self._step and not np.isnan(y).all():
            self.write(transition, x)
            self.last, self._stamp = self.pose(y), now
            self._velocity, self._predicted = self._step.velocity, self._step.predicted
            self._turn_axes = self.frame.placed(x[self.states])[2]
        self._step = None

    def report(self, x: Vector, P: Matrix) -> Iterator[Calibration]:
        yield from super().report(x, P)
        unit, sigma = x.item(self.states[-1]), math.sqrt(P.diagonal()[self.states[-1]])
        is_determined = sigma < DETERMINED * METRIC_SCALE * unit
        yield Calibration(self.sensor.name, "scale", 1 / unit, sigma / unit**2, "", is_determined)

    def conclude(self, x: Vector, y: Vector) -> None:
        """Take note of the state after a reading has corrected it."""
        self._miss = self._missed(x, y, self.frame.placed(x[self.states])[1])


def drift_of(
    sensor: Sensor, state_names: Sequence[str], hidden: HiddenStates, rig: Rig
) -> Drift | None:
    """Return what carries a sensor's states, if its kind needs that."""
    kind = sensor.measurement.kinds[0]
    if sensor.measurement.kind_of(OwnFrame):
        drift: Drift = FrameDrift(sensor, state_names, hidden, rig)
    elif isinstance(kind, BuiltIn) and kind.is_relative_to_states and sensor.measurement.states:
        drift = Drift(sensor, state_names)
        if kind.drift:
            every = [one.name for one in rig.sensors if one.name != rig.driver]
            drift.learn(hidden, "drift", [kind.drift] * len(kind.states), every)
    else:
        return None
    if not rig.driver:
        drift.tie(state_names, rig.sensors)
    return drift
