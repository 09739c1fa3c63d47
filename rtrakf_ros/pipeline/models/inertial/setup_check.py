"""Name what is wrong with an IMU's units or signs. Learned noise would only hide it.

Over each few seconds the readings are integrated as they are, and as each usual mistake would
have them corrected. Each result is fitted to what another sensor saw, from any attitude and with
any likely biases. The filter has no part in it, since a wrong set-up leads it astray.
"""

import itertools
import math
from collections import deque

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.models.inertial.model import Step
from rtrakf_ros.pipeline.models.inertial.strapdown import GRAVITY
from rtrakf_ros.pipeline.quantities import POSITION

Array = NDArray[np.float64]
Sighting = tuple[float, list[float]]

SHORTEST, USUAL, LONGEST = 5.0, 10.0, 15.0
"""The first windows (s) are short, for a quick answer, but a smooth path differs from its mirror
image only in a longer one. Each goes on until it has enough sightings."""
SIGHTINGS, SPACING = 12, 0.19
PRIORS = np.repeat([1.0, 0.3, 0.05], 3)
"""How far the attitude (rad) and the biases (m/s², rad/s) may be from those of the fit."""
MISFITS = np.geomspace(3e-3, 100.0, 40)
"""The standard deviations that are tried for what a fit leaves (m or m/s)."""
CLEAR, PROOF = 0.25, 2.0
"""In logarithms of a ratio of misfits: what counts in a window, and what sum names a fault."""
UNAIDED = 0.8
"""What is taken off that with no other sensor, when the misfit is mostly the real motion."""
MOST_PER_WINDOW = 1.0
STEADY = 1.3
"""With gravity in it, the mean size of the force is within this factor of the size of its mean."""
BRISK = 0.5
"""A smaller rate may be all bias (rad/s), which any smaller scale would seem to cure."""
THOROUGH, LATER = 16, 10
"""After so many windows that could tell, only one in LATER is looked at."""

# The gyro's factors: every choice of signs, then degrees, then no rotation at all.
_SIGNS = np.array(list(itertools.product((1.0, -1.0), repeat=3)))
_GYROS = np.vstack([_SIGNS, np.full(3, math.pi / 180), np.zeros(3)])
_AS_GIVEN, _DEGREES, _STILL = 0, 8, 9
# The candidates pair them with the accelerometer as it is, or negated. Every other choice of its
# signs is one of these, on an IMU that is mounted otherwise.
_GYRO_OF = np.array([*range(10), *range(8)])
_FORCE_OF = np.repeat([1.0, -1.0], [10, 8])


class SetupCheck:
    """Is told of the IMU's motion in its own axes, and of positions or velocities."""

    def __init__(self) -> None:
        self._evidence = np.zeros(len(_GYRO_OF))
        self._gravities: deque[tuple[float, bool]] = deque(maxlen=THOROUGH)
        self._telling = self._windows = 0
        self.interrupt()

    def interrupt(self) -> None:
        """Begin a new window."""
        self._strides: list[Step] = []
        self._now = 0.0
        self._sightings: dict[tuple[str, bool], list[Sighting]] = {}

    def add_reading(self, sensor: Sensor, y: Vector, x: Vector, ahead: float) -> None:
        """Take a reading, `ahead` of the strides. Ranges need the filter's state for a place."""
        read = dict(zip(sensor.measures, y.tolist(), strict=True))
        position = [read.get(name, math.nan) for name in POSITION]
        velocity = [read.get("vx", math.nan), read.get("vy", 0.0), read.get("vz", 0.0)]
        if sensor.measurement.ranges:
            self.sight("", x[:3].tolist(), ahead, is_position=True)
        elif not math.isnan(sum(position)):
            self.sight(sensor.name, position, ahead, is_position=True)
        elif not math.isnan(sum(velocity)):
            self.sight(sensor.name, velocity, ahead, is_position=False)

    def sight(self, sensor: str, values: list[float], ahead: float, *, is_position: bool) -> None:
        """Take a position in the world or a velocity in the base's axes."""
        seen, time = self._sightings.setdefault((sensor, is_position), []), self._now + ahead
        if len(seen) < LONGEST / SPACING and (not seen or time - seen[-1][0] >= SPACING):
            seen.append((time, values))

    def add(self, stride: Step, rotation: Matrix | None) -> None:
        """`rotation` is that of the readings from the IMU's axes to the stride's."""
        self._strides.append(stride)
        self._now += stride.dt
        if self._now < (SHORTEST if self._windows < 2 else USUAL):
            return
        key = max(self._sightings, key=lambda k: (k[1], len(self._sightings[k])), default=None)
        seen = self._sightings[key] if key else []
        if 0 < len(seen) < SIGHTINGS and self._now < LONGEST:
            return
        self._windows += 1
        if self._telling < THOROUGH or not self._windows % LATER:
            enough = len(seen) >= SIGHTINGS
            self._judge(rotation, seen if enough else [], bool(enough and key and key[1]))
        self.interrupt()

    def _judge(self, rotation: Matrix | None, seen: list[Sighting], at: bool) -> None:
        dt = np.array([stride.dt for stride in self._strides])
        felt = np.array([stride.increment for stride in self._strides])
        felt = felt if rotation is None else felt.dot(rotation)
        times, turned, gained = _integrate(dt, felt)
        gravity = np.linalg.norm(gained[:, -1, :, 0], axis=1) / times[-1]
        strongest = max(gravity[_AS_GIVEN], gravity[_DEGREES])
        steady = STEADY * strongest * times[-1] > np.linalg.norm(felt[:, :3], axis=1).sum()
        self._gravities.append((strongest, steady))

        # With no other sensor, all that is known is that the velocity changes little.
        sightings = seen or [(time, [0.0] * 3) for time in times[::4]]
        when, what = (np.array(column) for column in zip(*sightings, strict=True))
        if rotation is not None and not at:
            what = what.dot(rotation[:3, :3])
        misfit = _misfits(times, turned, gained, when, what, is_position=at)
        gain = misfit[_AS_GIVEN] - misfit
        if not seen:  # A multirotor feels the same force at any tilt: ignoring the gyro fits best.
            beats_both = np.minimum(gain, misfit[_STILL] - misfit) - UNAIDED
            gain = np.minimum(gain, np.maximum(beats_both, 0.0))
        if _about_gravity(strongest, steady):  # Then nothing fits.
            gain[:] = 0.0
        if np.abs(felt[:, 3:]).sum() < BRISK * times[-1]:
            gain[_DEGREES] = 0.0
        elif steady and gravity[_AS_GIVEN] < 0.8 * min(gravity[_DEGREES], GRAVITY):
            gain[_DEGREES] = MOST_PER_WINDOW  # Only a body that falls can feel less than gravity.
        gain[_STILL] = 0.0
        gain = np.where(np.abs(gain) > CLEAR, gain, 0.0)
        self._telling += bool(gain.any())
        # No single window names a fault, whatever happened in it.
        scale = MOST_PER_WINDOW / max(gain.max(), MOST_PER_WINDOW)
        self._evidence += np.maximum(scale * gain, -MOST_PER_WINDOW)

    def complaint(self) -> str | None:
        gravity, steady = np.median(np.array(self._gravities or [(GRAVITY, True)]), axis=0)
        found = [_about_gravity(gravity, steady > 0.5)]
        likely = np.flatnonzero(self._evidence >= max(PROOF, 0.9 * self._evidence.max()))
        if _DEGREES in likely:
            found.append(
                "The gyro seems to read degrees a second, not rad/s: multiply angular_velocity "
                "by π/180 in its driver."
            )
        elif len(likely) and not found[0]:
            found.append(_about_signs(likely))
        return " ".join(text for text in found if text) or None


def _integrate(dt: Vector, felt: Matrix) -> tuple[Vector, Array, Array]:
    """Return the times, and for each of _GYROS the attitudes and the velocity that was gained.

    That velocity is in [..., 0], with its derivatives by the six biases after it.
    """
    turns = 0.5 * _GYROS[:, None] * felt[:, 3:]
    halves = Rotation.from_rotvec(turns.reshape(-1, 3)).as_matrix().reshape(*turns.shape, 3)
    wholes, turned = halves @ halves, np.empty((len(_GYROS), len(dt) + 1, 3, 3))
    turned[:, 0] = np.eye(3)
    for k in range(len(dt)):
        turned[:, k + 1] = turned[:, k] @ wholes[:, k]
    midway = turned[:, :-1] @ halves
    push, by_accel = midway @ felt[:, :3, None], midway * dt[:, None, None]
    by_gyro = np.cross(push, by_accel.cumsum(axis=1) - 0.5 * by_accel, axis=2)
    return _from_zero(dt, 0), turned, _from_zero(np.concatenate([push, by_accel, by_gyro], 3), 1)


def _from_zero(steps: Array, axis: int) -> Array:
    return np.insert(steps.cumsum(axis=axis), 0, 0.0, axis=axis)


def _misfits(
    times: Vector, turned: Array, gained: Array, when: Vector, what: Matrix, *, is_position: bool
) -> Vector:
    """Return each candidate's negative log-likelihood per number: the logarithm of its misfit."""
    after = np.clip(np.searchsorted(times, when), 1, len(times) - 1)
    share = ((when - times[after - 1]) / np.diff(times)[after - 1])[:, None, None]

    def sampled(series: Array) -> Array:
        between: Array = (1 - share) * series[:, after - 1] + share * series[:, after]
        return between.take(_GYRO_OF, axis=0)

    up = np.array([0.0, 0.0, GRAVITY])
    if is_position:
        steps = 0.5 * (gained[:, 1:] + gained[:, :-1]) * np.diff(times)[:, None, None]
        source = _FORCE_OF[:, None, None, None] * sampled(_from_zero(steps, 1))
        target = what - what[0] + 0.5 * when[:, None] ** 2 * up
    else:
        source, target = _FORCE_OF[:, None, None, None] * sampled(gained), when[:, None] * up
        source[..., :1] -= sampled(turned) @ what[..., None]
    # The first position and velocity are unknown, so only what they cannot explain is compared.
    free = 2 if is_position else 1
    rest = np.linalg.qr(np.vander(when, free), mode="complete")[0][:, free:].T
    source, target = np.einsum("mt,ctij->cmij", rest, source), rest.dot(target)

    U, _, Vt = np.linalg.svd(source[..., 0].transpose(0, 2, 1) @ target)
    U[..., 2] *= np.linalg.det(U @ Vt)[:, None]
    aligned = target @ (U @ Vt).transpose(0, 2, 1)
    error = (aligned - source[..., 0]).reshape(len(U), -1, 1)
    by_attitude = np.cross(aligned[..., None], np.eye(3), axis=-2)
    effects = np.concatenate([by_attitude, source[..., 1:]], axis=3).reshape(len(U), -1, 9) * PRIORS
    axes, sizes, _ = np.linalg.svd(effects, full_matrices=False)
    along = (axes.transpose(0, 2, 1) @ error) ** 2
    across = np.maximum((error**2).sum(axis=1) - along.sum(axis=1), 0.0)
    variances, count = sizes[..., None] ** 2 + MISFITS**2, error.shape[1]
    cost = (along / variances + np.log(variances)).sum(axis=1) + across / MISFITS**2
    misfits: Vector = (cost + (count - 9) * np.log(MISFITS**2)).min(axis=1) / (2 * count)
    return misfits


def _about_gravity(gravity: float, steady: bool) -> str | None:
    if steady and 0.9 < gravity < 1.15:
        return (
            f"The accelerometer reads {gravity:.2f} for gravity, so it seems to be in units of g, "
            "not m/s²: multiply linear_acceleration by 9.80665 in its driver."
        )
    if gravity < 0.6 * GRAVITY:
        return (
            f"The accelerometer feels only {gravity:.2f} m/s² on average, so gravity seems to have "
            "been removed already: use the raw readings, which are 9.81 upwards at rest."
        )
    if gravity > 2.5 * GRAVITY:
        return f"The accelerometer reads {gravity:.4g} for gravity: convert it to m/s²."
    return None


def _about_signs(candidates: NDArray[np.intp]) -> str:
    """Of all the flips that fit, name the fewest."""
    flips = [
        (_FORCE_OF[k] * mount < 0, _GYROS[_GYRO_OF[k]] * mount < 0)
        for k in candidates
        for mount in _SIGNS[_SIGNS.prod(axis=1) > 0]
    ]
    force, rate = min(flips, key=lambda pair: sum(1.5 if f.all() else f.sum() for f in pair))
    if force.sum() == 1 and (force == rate).all():
        what = "one axis of both linear_acceleration and angular_velocity"
    else:
        fields = {"linear_acceleration": force, "angular_velocity": rate}
        what = " and ".join(
            name if flipped.all() else f"{name}.{axis}"
            for name, flipped in fields.items()
            for axis in (["all"] if flipped.all() else itertools.compress("xyz", flipped))
        )
    return (
        f"An axis of the IMU seems flipped: the motion fits far better with the sign of {what} "
        f"reversed{', or with other flips' * (len(candidates) > 1)}. Its axes must be "
        "right-handed, and it must read +9.81 upwards at rest."
    )
