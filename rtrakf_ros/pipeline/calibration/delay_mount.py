"""What an ideal sensor reads at its delay and its mount, and the Jacobian by all states.

The model takes its state back by the delay and says where the body was. The mount leads from there
to the sensor, and its kinds say what it reads.
"""

from collections.abc import Callable, Sequence

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import apply, identity, overwrite, padded, plus, times
from rtrakf_ros.pipeline.calibration.constants import Constants
from rtrakf_ros.pipeline.errors import SettingsError
from rtrakf_ros.pipeline.geometry import rotation_from_angles, skew
from rtrakf_ros.pipeline.measurements import Body, Kinematics, Measurement
from rtrakf_ros.pipeline.measurements.body import ERRORS, RATE, VELOCITY

LONGEST_DELAY = 2.0
"""By how much (s) a delay may be learned to differ from the given one."""
ROUNDING = 12
"""The decimals to which two Jacobians agree, where a sensor is linear."""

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
        self.is_delayed, self.calibrating = is_delayed, True
        self.past: Past | None = None

    def mount(self, sensor: Measurement) -> None:
        """Take on a sensor at its given mount, or raise SettingsError."""
        lever, angles = sensor.lever, sensor.mount_angles
        if any(lever[:2]) and "yaw" not in self._names and not sensor.model:
            raise SettingsError(
                f"{sensor.key('mount')}: an offset in x or y needs a model with a yaw, such as "
                "planar"
            )
        self._sensor, self._lever = sensor, np.array(lever)
        # A built-in kind's reader has turned the readings into the base's axes instead.
        self._turn = rotation_from_angles(*angles) if sensor.own_kind and any(angles) else None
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
        self._affine = self._as_affine()

    def _as_affine(self) -> tuple[Vector, Matrix, bool] | None:
        """Return c and H if it reads c + H x, which spares each message the work."""
        sensor, size = self._sensor, self._size
        if not self._kinematics.has_named_states:
            return None
        if self.is_delayed or self._constants.mount or sensor.model:
            return None
        trials = np.zeros(size), np.sin(np.arange(1.0, size + 1))
        (constant, H), (_, other_H) = (self._at(x, None, None, x) for x in trials)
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
        then, delay = x[: self._size], self._constants.delay
        seconds = 0.0 if delay is None else min(max(x.item(delay), -LONGEST_DELAY), LONGEST_DELAY)
        earlier = self.past(then, self._sensor.delay + seconds) if self.past else None
        then, F, rates = earlier or (then, None, None)
        return *self._at(then, F, rates, x), False

    def _at(
        self, then: Vector, F: Matrix | None, rates: Vector | None, x: Vector
    ) -> tuple[Vector, Matrix]:
        """`then` has the model's states at the delay, and x all states of now."""
        H = np.zeros((len(self._read), len(x)))
        if model := self._sensor.sensor_model:
            shown, T = self._kinematics.published(then)
            expected, by_shown = model.linearise(shown)
            by_then = by_shown.dot(T)
        else:
            expected, by_then = self._read.dot(then), self._read
            if self._kinds:
                by_then = by_then + self._of_the_body(then, x, expected, H)
        H[:, : self._size] += by_then if F is None else by_then.dot(F)
        if rates is not None and self.calibrating and self._constants.delay is not None:
            H[:, self._constants.delay] = -by_then.dot(rates)
        return expected, H

    def _of_the_body(self, then: Vector, x: Vector, expected: Vector, H: Matrix) -> Matrix:
        """Fill in h, and H by the kinds' states and the mount. Return H by `then`."""
        position, R, velocity, rate, by_then = self._kinematics.body(then)
        arm = self._lever - self._kinematics.origin
        learned = self._constants.mount.items() if self.calibrating else ()
        for axis, state in learned:
            arm[axis] += x.item(state)
        position, velocity, T = at_lever(position, R, velocity, rate, arm)
        if (turn := self._turn) is not None:
            R, velocity, rate = R.dot(turn), velocity.dot(turn), rate.dot(turn)
            T[VELOCITY], T[RATE] = turn.T.dot(T[VELOCITY]), turn.T.dot(T[RATE])
        body, by_sensor = Body(position, R, velocity, rate), np.zeros((len(H), ERRORS))
        for kind, rows, own_rows, states in self._kinds:
            values, slopes = kind.linearise(body, x[states])
            expected[rows], by_sensor[rows] = values[own_rows], slopes[own_rows, :ERRORS]
            if kind.states:
                H[rows, states] = slopes[own_rows, ERRORS:]
        by_body = by_sensor.dot(T)
        for axis, state in learned:
            H[:, state] = by_body[:, ERRORS + axis]
        chained: Matrix = by_body[:, :ERRORS].dot(by_then)
        return chained


@kernel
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
