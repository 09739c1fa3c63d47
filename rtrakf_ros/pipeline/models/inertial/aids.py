"""What the other sensors read, given the engine's state and where they are mounted."""

import math
from collections.abc import Sequence

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import apply, identity, overwrite, padded, plus, product, times
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.errors import SettingsError
from rtrakf_ros.pipeline.geometry import rotation_from_angles, wrap
from rtrakf_ros.pipeline.messages.readers import ALTITUDE, MAGNETIC_FIELD, RANGE_TYPE
from rtrakf_ros.pipeline.models.inertial.model import Inertial
from rtrakf_ros.pipeline.models.inertial.rotations import exp, jacobian, length, skew, twist
from rtrakf_ros.pipeline.models.inertial.strapdown import (
    ATTITUDE,
    RATE,
    VELOCITY,
    as_published,
)
from rtrakf_ros.pipeline.sensors.base import SensorModel
from rtrakf_ros.pipeline.sensors.measurements import BeaconRange, mount_of
from rtrakf_ros.pipeline.settings import SensorSettings

Linearised = tuple[Vector, Matrix]
STEEP = math.radians(75)
_READABLE = q.POSE + q.TWIST + MAGNETIC_FIELD
_FIELDS = len(_READABLE)


def field_names(sensor: str) -> list[str]:
    """Name the states of the magnetic field around a sensor, in the world's axes."""
    return [f"{sensor}_field_{axis}" for axis in q.POSITION]


@kernel
def position_at(x: Vector, arm: Vector) -> Linearised:
    """Return where a point is, which lies `arm` from the IMU in the base's axes."""
    lever, H = apply(exp(x[3:6]), arm), padded(identity(3), 3, len(x))
    by_attitude = product(skew(times(-1.0, lever)), jacobian(x[3:6]))
    for i in range(3):
        overwrite(H[i, 3:6], by_attitude[i])
    return plus(x[0:3], lever), H


def seen_from_body(x: Vector, states: slice) -> Linearised:
    """Return three states that are in the world's axes, in those of the base."""
    back, H = exp(x[ATTITUDE]).T, np.zeros((3, len(x)))
    H[:, states] = back
    H[:, ATTITUDE] = back.dot(skew(x[states])).dot(jacobian(x[ATTITUDE]))
    return back.dot(x[states]), H


def velocity_at(x: Vector, arm: Vector) -> Linearised:
    """Return how fast such a point moves, in the base's axes."""
    velocity, H = seen_from_body(x, VELOCITY)
    H[:, RATE] = by_rate = -skew(arm)
    return velocity + by_rate.dot(x[RATE]), H


def angles_near(x: Vector, measured: Vector) -> Linearised:
    """Return a measured roll, pitch and yaw, plus the rotation from them to the state's attitude.

    That rotation is split into a tilt and a turn about the vertical. So a difference to the
    measurement is as good at a pitch of 90° as anywhere, and the tilt owes nothing to the yaw.
    """
    roll, pitch, yaw = measured.tolist()
    # Near the vertical, noise decides the yaw, which then cannot give the tilt its axes.
    turn = math.copysign(1.0, pitch) * roll if abs(pitch) > STEEP else 0.0
    E = exp(x[ATTITUDE]).dot(rotation_from_angles(roll, pitch, turn).T)
    miss = np.array([E[2, 1], -E[2, 0], wrap(twist(E) + turn - yaw)])
    upright = max(1 + E[2, 2], 1e-6)
    by_turn = np.array(
        [[E[1, 1], -E[0, 1], 0], [-E[1, 0], E[0, 0], 0], [E[0, 2] / upright, E[1, 2] / upright, 1]]
    )
    H = np.zeros((3, len(x)))
    H[:, ATTITUDE] = by_turn.dot(jacobian(x[ATTITUDE]))
    return measured + miss, H


@kernel
def _by_mount(x: Vector) -> Matrix:
    """Return the Jacobian of all that is readable by the place of the sensor."""
    by_mount = np.zeros((_FIELDS, 3))
    overwrite(by_mount[0:3], exp(x[3:6]))
    overwrite(by_mount[6:9], skew(x[9:12]))
    return by_mount


class Aid(SensorModel):
    """Any choice of position, orientation, velocity, rate, magnetic field and altitude."""

    def __init__(self, model: Inertial, settings: SensorSettings) -> None:
        super().__init__(model.state_names, settings)
        fields = ["z" if name in ALTITUDE else name for name in settings.fields]
        if unknown := [name for name in fields if name not in _READABLE]:
            raise SettingsError(
                f"{settings.key('fields')}: the inertial model cannot use '{unknown[0]}' of this "
                f"sensor; it can use {' '.join(_READABLE + ALTITUDE)}"
            )
        self._model, self._mount = model, np.array(mount_of(settings)[0])
        self._places = [_READABLE.index(name) for name in fields]
        self._triples = sorted({place // 3 for place in self._places})
        self._rows = [3 * self._triples.index(place // 3) + place % 3 for place in self._places]
        self._angle_rows = [fields.index(a) if a in fields else None for a in q.ORIENTATION]
        self.measured_angles = np.full(3, math.nan)
        """Those of the reading at hand."""
        self.field = slice(0, 0)
        """The states of the magnetic field, if it reads that."""
        if 4 in self._triples:
            first = self.state_names.index(field_names(settings.name)[0])
            self.field = slice(first, first + 3)

    def aim(self, y: Vector) -> None:
        """Take note of the reading that is to be compared with the state."""
        if 1 in self._triples:
            angles = [math.nan if row is None else y[row] for row in self._angle_rows]
            self.measured_angles = np.array(angles)

    def measure(self, x: Vector) -> Vector:
        return self.linearise(x)[0]

    def jacobian(self, x: Vector) -> Matrix:
        return self.linearise(x)[1]

    def linearise(self, x: Vector) -> Linearised:
        return self._from(x, self._mount - self._model.offset)

    def shifted(self, x: Vector, shift: Vector) -> tuple[Vector, Matrix, Matrix]:
        """Linearise with the mount moved, and also return the Jacobian by that move."""
        by_mount = _by_mount(x).take(self._places, 0)
        return *self._from(x, self._mount + shift - self._model.offset), by_mount

    def _from(self, x: Vector, arm: Vector) -> Linearised:
        triples = [self._triple(k, x, arm) for k in self._triples]
        if self._rows == [0, 1, 2]:
            return triples[0]
        values, H = map(np.concatenate, zip(*triples, strict=True))
        return values.take(self._rows), H.take(self._rows, 0)

    def _triple(self, which: int, x: Vector, arm: Vector) -> Linearised:
        if which == 0:
            return position_at(x, arm)
        if which == 1:
            return self._angles(x)
        if which == 2:
            return velocity_at(x, arm)
        return (x[RATE], np.eye(len(x))[RATE]) if which == 3 else seen_from_body(x, self.field)

    def _angles(self, x: Vector) -> Linearised:
        if not np.isnan(self.measured_angles[:2]).any():
            return angles_near(x, np.nan_to_num(self.measured_angles))
        shown, T = as_published(x, self._model.offset)
        return shown[ATTITUDE], T[ATTITUDE]


class AnchorRange(BeaconRange):
    """The distance to a beacon."""

    def __init__(self, model: Inertial, settings: SensorSettings) -> None:
        super().__init__(model.state_names, settings)
        assert settings.beacon is not None
        self.place = settings.beacon.ravel().tolist()
        self._model, self._mount = model, np.array(mount_of(settings)[0])

    def linearise(self, x: Vector) -> Linearised:
        return self.shifted(x, np.zeros(3))[:2]

    def shifted(self, x: Vector, shift: Vector) -> tuple[Vector, Matrix, Matrix]:
        position, H = position_at(x, self._mount + shift - self._model.offset)
        away = position - self.place
        distance = max(length(away), 1e-9)
        outward = away[None] / distance
        return np.array([distance]), outward.dot(H), outward.dot(exp(x[ATTITUDE]))


class OwnAid(SensorModel):
    """A user's own model, which is written for the published states."""

    def __init__(self, model: Inertial, settings: SensorSettings, own: SensorModel) -> None:
        super().__init__(model.state_names, settings)
        self._model, self._own = model, own
        self.angles = self._own.angles

    def measure(self, x: Vector) -> Vector:
        return self.linearise(x)[0]

    def linearise(self, x: Vector) -> Linearised:
        shown, T = as_published(x, self._model.offset)
        expected, H = self._own.linearise(shown)
        return expected, H.dot(T)


class Driver(SensorModel):
    """Stands for the IMU, which is never compared with the state."""

    angles: Sequence[str] = ()

    def measure(self, x: Vector) -> Vector:
        return np.zeros(len(self.settings.fields))


def aid_model(model: Inertial, settings: SensorSettings) -> SensorModel:
    if settings.type == RANGE_TYPE and settings.beacon is None:
        raise SettingsError(f"{settings.key('beacon')} is missing: say where the beacon is")
    if settings.type != RANGE_TYPE and settings.beacon is not None:
        raise SettingsError(f"{settings.key('beacon')}: only a Range has a beacon")
    return Aid(model, settings) if settings.beacon is None else AnchorRange(model, settings)
