"""Steps of the engine's whole state, with the other sensors' constants in it."""

import functools
from collections.abc import Iterable, Sequence

import numpy as np

from rtrakf_ros.core import ExtendedTransition, Matrix, Vector
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import NOTHING, Indices, apply, minus, product
from rtrakf_ros.pipeline.calibration.disturbance import Disturbance
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.geometry import exp, jacobian, skew, twist
from rtrakf_ros.pipeline.measurements.body import ATTITUDE, POSITION, VELOCITY
from rtrakf_ros.pipeline.models.inertial import strapdown
from rtrakf_ros.pipeline.models.inertial.imu import Strides
from rtrakf_ros.pipeline.models.inertial.model import Step
from rtrakf_ros.pipeline.models.inertial.strapdown import attitude
from rtrakf_ros.pipeline.models.run import Parts
from rtrakf_ros.pipeline.models.world_vectors import world_vectors
from rtrakf_ros.pipeline.startup import heading
from rtrakf_ros.pipeline.startup.seeding import State

Move = tuple[Vector, ExtendedTransition]
"""The next state, and the step to it."""


class Propagator:
    """Propagates the state so that no delay or mount seems observable before it is.

    A sensor of positions that is late by d reads the same as a body that is v·d further on, and
    one that is moved by m the same as a body that is R·m further back. An EKF would keep the
    factors from before a correction in these products, and so take each one for a manoeuvre.

    Attributes:
        travels: 1 for each axis on which the position follows the velocity, otherwise 0.
        reading: The IMU's mean over the last stride, or empty.

    """

    def __init__(
        self, parts: Parts, placing: Sequence[Sensor], disturbances: Iterable[Disturbance]
    ) -> None:
        second = parts.motion.transition(parts.prior[0], 1.0, None)
        self._noises = second.noise_input.shape[1]
        self._drift = np.zeros(len(second.F)) if second.known is None else second.known
        constants = [sensor.constants for sensor in placing]
        self._delay = next((one.delay for one in constants if one.delay is not None), -1)
        mount = next((one.mount for one in constants if one.mount), {})
        self._mount = np.array([state for axis, state in mount.items() if axis < 3], dtype=np.intp)
        self._tied = self._delay >= 0 or bool(mount)
        self._fields = [*world_vectors(parts).values()]
        self._has_speed = any(sensor.measurement.gives("vx") for sensor in parts.sensors)
        self._disturbances = [*disturbances]
        self.travels: Vector = np.zeros(3)
        self.reading: Vector = np.zeros(0)

    def driven(self, step: Step, x: Vector, predicted: Vector, located: bool) -> Move:
        """`predicted` is what x was before any correction, and else x itself.

        `located` says that the correction came from a position in the world.
        """
        moved, F, loading, drive = strapdown.propagate(
            x, predicted, *step, self.travels, located, self._noises
        )
        for disturbance in self._disturbances:
            disturbance.advance(moved, F, loading, step.dt)
        if predicted is not x:
            self._tie(F, x, predicted, located)
            drive = moved - F.dot(x)
        return moved, ExtendedTransition(F, loading, drive, step.dt, self._drift * step.dt)

    def _tie(self, F: Matrix, x: Vector, predicted: Vector, located: bool) -> None:
        if located and self._has_speed:
            # What a position adds to the velocity turns with the heading too. Otherwise a sensor
            # of the body's own speed would seem to show that heading.
            east, north, _ = (x[VELOCITY] - predicted[VELOCITY]).tolist()
            F[VELOCITY, ATTITUDE] += np.outer((-north, east, 0.0), jacobian(x[ATTITUDE])[2])
        if self._tied:
            F += F[:, :9].dot(self._change(predicted, x))
        for field in self._fields:
            F[field, ATTITUDE] += _field_tie(predicted, x, field, located)

    def retied(self, before: Vector, state: State) -> State:
        """Return a state that has been turned, with its sensor of positions where it was."""
        if not self._tied:
            return state
        (x, P), T = state, np.eye(len(before))
        T[:9] += self._change(before, x)
        x = x.copy()
        if len(self._mount):
            x[POSITION] += (attitude(before) - attitude(x)).dot(x[self._mount])
        P = T.dot(P).dot(T.T)
        return x, 0.5 * (P + P.T)

    def _change(self, before: Vector, x: Vector) -> Matrix:
        # A sensor of the speed pins the velocity, which a delay then cannot stand in for.
        force = NOTHING if self._has_speed else self.reading
        return _sighting_change(before, x, self._delay, self._mount, force)


@kernel
def _sighting_change(
    before: Vector, x: Vector, delay: int, mount: Indices, force: Vector
) -> Matrix:
    return minus(_sighting(before, delay, mount, force), _sighting(x, delay, mount, force))


def _sighting(x: Vector, delay: int, mount: Indices, force: Vector) -> Matrix:
    """Return the Jacobian of what d and m add to the first nine states, for that sensor.

    `delay` is the state of d or else −1, and `mount` has the three of m or none.
    """
    R, J, H = exp(x[3:6]), jacobian(x[3:6]), np.zeros((9, len(x)))
    shift, late = np.zeros(3), x[delay] if delay >= 0 else 0.0
    for j in range(len(mount)):
        shift[j] = x[mount[j]]
    pushed = apply(R, minus(force[0:3], x[12:15])) if len(force) else np.zeros(3)
    swung, tilted = product(skew(apply(R, shift)), J), product(skew(pushed), J)
    for i in range(3):
        for j in range(3):
            H[i, 3 + j], H[6 + i, 3 + j] = -swung[i, j], late * tilted[i, j]
        for j in range(len(mount)):
            H[i, mount[j]] = R[i, j]
        if delay >= 0:
            H[i, 6 + i], H[i, delay], H[6 + i, delay] = -late, -x[6 + i], -pushed[i]
    return H


def _field_tie(before: Vector, x: Vector, field: slice, located: bool) -> Matrix:
    """A magnetometer reads the same if the body and the field turn together."""
    carried = attitude(x).dot(attitude(before).T) if located else np.eye(3)
    change = skew(before[field]) - skew(x[field]).dot(carried)
    # The bearing is known, or else the heading shows by other means.
    across = np.array([-x[field][1], x[field][0], 0.0])
    change -= np.outer(across, across.dot(change)) / max(across.dot(across), 1e-9)
    tie: Matrix = change.dot(jacobian(before[ATTITUDE]))
    return tie


class Turning:
    """The model's part in the search for the heading, whose filters follow the IMU in strides."""

    def __init__(self, propagator: Propagator, *, carry: bool) -> None:
        """`carry` says that the velocity is measured in the body's axes."""
        self._propagator, self._carry, self._strides = propagator, carry, Strides()
        self._pending: list[Step] = []

    def turned(self, state: State, angle: float, sigma: float) -> State:
        return self._propagator.retied(
            state[0], strapdown.turned(state, angle, sigma, carry=self._carry)
        )

    def heading_between(self, x: Vector, other: Vector) -> float:
        return twist(attitude(x).dot(attitude(other).T))

    def heading_variance(self, x: Vector, P: Matrix) -> float:
        return float(strapdown.attitude_variances(x, P)[2])

    def add(self, step: Step) -> None:
        if stride := self._strides.add(step):
            self._pending.append(stride)

    def steps(self) -> list[heading.Step]:
        strides, self._pending = filter(None, [*self._pending, self._strides.cut()]), []
        return [functools.partial(self._propagator.driven, stride) for stride in strides]
