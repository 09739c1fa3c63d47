"""What an ideal sensor reads at its delay and its mount, and the Jacobian by all states.

The model takes its state back by the delay and says where the body was. The mount leads from there
to the sensor, and its kinds say what it reads.
"""

from collections.abc import Callable, Sequence

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import (
    NOTHING,
    Indices,
    apply,
    dot,
    frozen,
    identity,
    overwrite,
    padded,
    plus,
    product,
    times,
)
from rtrakf_ros.pipeline.calibration.constants import Constants
from rtrakf_ros.pipeline.errors import SettingsError
from rtrakf_ros.pipeline.geometry import euler_axes, exp, rotation_from_angles, skew
from rtrakf_ros.pipeline.measurements import Body, Kinematics, Measurement
from rtrakf_ros.pipeline.measurements.body import ATTITUDE, ERRORS, RATE, VELOCITY

LONGEST_DELAY = 2.0
"""By how much (s) a delay may be learned to differ from the given one."""
ROUNDING = 12
"""The decimals to which two Jacobians agree, where a sensor is linear."""
_SAME, _AS_GIVEN = frozen(np.zeros((0, 0))), np.full(3, -1, dtype=np.intp)

Past = Callable[[Vector, float], tuple[Vector, Matrix | None, Vector] | None]
"""Takes a model's states back by some seconds, and returns them, their Jacobian and their rates.

A Jacobian of None is the identity. The result is None while nothing is known of the past.
"""


class Placement:
    """One sensor's h and H, before its scale, offsets and slow error.

    Attributes:
        is_delayed: Whether its delay is looked up in the past. Otherwise it comes off its stamps.
        past: Set by the model for each run, where it is delayed.
        calibrating: Whether its delay and mount are being learned. They need a known heading.
        believed: The states as published, if the run weighs them. The reading is linearised at
            their delay and mount, so that to hold those as given undoes all that they have done.

    """

    def __init__(
        self,
        kinematics: Kinematics,
        state_names: Sequence[str],
        constants: Constants,
        *,
        is_delayed: bool,
    ) -> None:
        self._kinematics, self._names, self._constants = kinematics, list(state_names), constants
        self._size = len(kinematics.state_names)
        self._delay = -1 if constants.delay is None else constants.delay
        self._mount = np.array([constants.mount.get(axis, -1) for axis in range(3)], dtype=np.intp)
        self.is_delayed, self.calibrating = is_delayed, True
        self.past: Past | None = None
        self.believed: Vector | None = None
        self._learned = constants.placing

    def mount(self, sensor: Measurement) -> None:
        """Take on a sensor at its given mount, or raise SettingsError."""
        lever, angles = sensor.lever, sensor.mount_angles
        if any(lever[:2]) and "yaw" not in self._names and not sensor.sensor_model:
            raise SettingsError(
                f"{sensor.key('mount')}: an offset in x or y needs a model with a yaw, such as "
                "planar"
            )
        self._sensor, self._lever = sensor, np.array(lever)
        # A built-in kind's reader has turned the readings into the base's axes instead.
        self._turn = rotation_from_angles(*angles) if sensor.own_kind and any(angles) else None
        turning = {axis - 3: state for axis, state in self._constants.mount.items() if axis >= 3}
        self._turns, self._turn_axes = [*turning.values()], euler_axes(*angles[1:])[:, [*turning]]
        self._read = np.zeros((len(sensor.fields), self._size))
        for row in sensor.state_rows:
            self._read[row, self._names.index(sensor.fields[row])] = 1.0
        self._kinds = [
            (
                kind,
                _index(rows),
                _index([kind.fields.index(sensor.declared[row]) for row in rows]),
                _index([self._names.index(name) for name in sensor.states_of(kind)]),
            )
            for kind, rows in sensor.body_rows.items()
        ]
        self.is_aimed = bool(sensor.sensor_model) or any(kind.is_aimed for kind in sensor.body_rows)
        self._affine: tuple[Vector, Matrix, bool] | None = None
        self._affine = self._as_affine()

    def _as_affine(self) -> tuple[Vector, Matrix, bool] | None:
        """Return c and H if it reads c + H x, which spares each message the work."""
        is_fixed = not (self.is_delayed or self._constants.mount or self._sensor.model)
        if not (is_fixed and self._kinematics.has_named_states) or self._sensor.states:
            return None
        constant, H, _ = self.linearise(np.zeros(self._size))
        other_H = self.linearise(np.sin(np.arange(1.0, self._size + 1)))[1]
        return None if (H - other_H).round(ROUNDING).any() else (constant, H, True)

    def aim(self, y: Vector) -> None:
        """Tell its kinds of the reading that is about to be compared with the state."""
        if self._sensor.sensor_model:
            self._sensor.sensor_model.aim(y)
        for kind, rows, own_rows, _ in self._kinds:
            if kind.is_aimed:
                own = np.full(len(kind.fields), np.nan)
                own[own_rows] = y[rows]
                kind.aim(own)

    def linearise(self, x: Vector) -> tuple[Vector, Matrix, bool]:
        """Return h, H by the first states, and False; or c, H and True where h = c + H x."""
        if self._affine:
            return self._affine
        if self.believed is None or not self._learned:
            return (*self._linearised_at(x), False)
        at = x.copy()
        at[self._learned] = self.believed[self._learned]
        expected, H = self._linearised_at(at)
        return expected + H.dot(x - at), H, False

    def _linearised_at(self, x: Vector) -> tuple[Vector, Matrix]:
        then, F, rates, delay = x[: self._size], _SAME, NOTHING, self._delay
        if self.past:
            learned = 0.0 if delay < 0 else min(max(x.item(delay), -LONGEST_DELAY), LONGEST_DELAY)
            if earlier := self.past(then, self._sensor.delay + learned):
                then, F = earlier[0], _SAME if earlier[1] is None else earlier[1]
                rates = earlier[2] if self.calibrating else NOTHING
        if model := self._sensor.sensor_model:
            shown, T = self._kinematics.published(then)
            expected, by_shown = model.linearise(shown)
            return expected, _at_delay(by_shown.dot(T), F, rates, delay, len(x))
        mount = self._mount if self.calibrating else _AS_GIVEN
        position, R, velocity, rate, B = self._kinematics.body(then)
        arm = self._lever - self._kinematics.origin
        position, velocity, T = _at_mount(position, R, velocity, rate, arm, x, mount)
        is_turning = self._turns and self.calibrating
        if (
            turn := exp(self._turn_axes.dot(x[self._turns])) if is_turning else self._turn
        ) is not None:
            R, velocity, rate = R.dot(turn), velocity.dot(turn), rate.dot(turn)
            T[VELOCITY], T[RATE] = turn.T.dot(T[VELOCITY]), turn.T.dot(T[RATE])
        body, expected = Body(position, R, velocity, rate), self._read.dot(then)
        by_sensor, by_states = np.zeros((len(expected), ERRORS)), []
        for kind, rows, own_rows, states in self._kinds:
            values, slopes = kind.linearise(body, x[states])
            expected[rows], by_sensor[rows] = values[own_rows], slopes[own_rows, :ERRORS]
            if kind.states:
                by_states.append((rows, states, slopes[own_rows, ERRORS:]))
        H = _chained(self._read, by_sensor, T, B, F, rates, delay, mount, len(x))
        for rows, states, slopes in by_states:
            H[rows, states] = slopes
        if is_turning:
            by_turn = np.vstack([R, skew(velocity), skew(rate)]).dot(self._turn_axes)
            H[:, self._turns] = by_sensor[:, ATTITUDE.start :].dot(by_turn)
        return expected, H


@kernel
def _at_mount(
    position: Vector, R: Matrix, velocity: Vector, rate: Vector, given: Vector, x: Vector,
    mount: Indices,
) -> tuple[Vector, Vector, Matrix]:  # fmt: skip
    """`mount` has the state of what is learned of each axis, or −1."""
    arm = given.copy()
    for axis in range(3):
        if mount[axis] >= 0:
            arm[axis] += x[mount[axis]]
    return at_lever(position, R, velocity, rate, arm)


@kernel
def _chained(
    read: Matrix, by_sensor: Matrix, T: Matrix, B: Matrix, F: Matrix, rates: Vector, delay: int,
    mount: Indices, n: int,
) -> Matrix:  # fmt: skip
    """Lead H from the sensor's errors through the mount (T), the body (B) and the delay."""
    by_body = product(by_sensor, T)
    H = _at_delay(plus(read, product(by_body[:, :12].copy(), B)), F, rates, delay, n)
    for axis in range(3):
        for row in range(len(H) if mount[axis] >= 0 else 0):
            H[row, mount[axis]] = by_body[row, 12 + axis]
    return H


@kernel
def _at_delay(by_then: Matrix, F: Matrix, rates: Vector, delay: int, n: int) -> Matrix:
    """Return H by the n states of now. `delay` is its state or −1; F and `rates` may be empty."""
    H = padded(product(by_then, F) if len(F) else by_then.copy(), len(by_then), n)
    if delay >= 0 and len(rates):
        for row in range(len(H)):
            H[row, delay] = -dot(by_then[row], rates)
    return H


def at_lever(
    position: Vector, R: Matrix, velocity: Vector, rate: Vector, arm: Vector
) -> tuple[Vector, Vector, Matrix]:
    """Return the position and velocity of the point `arm` away: p + R a and v + ω × a.

    Also return the Jacobian of its twelve errors by the body's and then by the arm, (12, 15).
    """
    lever, spin, T = apply(R, arm), skew(rate), padded(identity(12), 12, 15)
    by_attitude, by_rate = skew(times(-1.0, lever)), skew(times(-1.0, arm))
    for i in range(3):
        overwrite(T[i, 3:6], by_attitude[i])
        overwrite(T[i, 12:15], R[i])
        overwrite(T[6 + i, 9:12], by_rate[i])
        overwrite(T[6 + i, 12:15], spin[i])
    return plus(position, lever), plus(velocity, apply(spin, arm)), T


def _index(entries: list[int]) -> slice | list[int]:
    """A slice is much the faster."""
    first = entries[0] if entries else 0
    is_a_run = entries == list(range(first, first + len(entries)))
    return slice(first, first + len(entries)) if is_a_run else entries
