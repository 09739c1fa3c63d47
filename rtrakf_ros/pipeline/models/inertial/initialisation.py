"""The start of an inertial run: what the seeder leaves open, and what a second pass may know.

The attitude, the velocity and the magnetic field each come from the first reading of them.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.linalg import Mask
from rtrakf_ros.pipeline import geometry
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.geometry import rotation_from_angles
from rtrakf_ros.pipeline.measurements import Measurement
from rtrakf_ros.pipeline.measurements.body import ATTITUDE, POSITION, RATE, VELOCITY
from rtrakf_ros.pipeline.models.inertial.model import FASTEST, Step
from rtrakf_ros.pipeline.models.inertial.strapdown import (
    BIASES,
    GYRO_BIAS,
    attitude,
    attitude_variances,
    levelled,
    reoriented,
)
from rtrakf_ros.pipeline.models.run import Parts
from rtrakf_ros.pipeline.models.world_vectors import world_vectors
from rtrakf_ros.pipeline.startup.heading import LOST, START_SIGMA
from rtrakf_ros.pipeline.startup.magnetometer import magnetic_north
from rtrakf_ros.pipeline.startup.seeding import (
    WIDE,
    Seeder,
    State,
    fitted,
    replaced,
    with_bearing,
    with_vector,
)

LEVEL_SIGMA = 0.35
"""How far one sample of the specific force is from the vertical, in motion (rad)."""
FIRST_SPEED = 30.0
"""The standard deviation of a velocity that nothing is known of (m/s)."""
KNOWN_SPEED, BRISK = 2.0, 5.0
"""A velocity is known within the first (m/s), and any body may come to go at the second."""
SPRINT = 45.0
"""No robot exceeds its top speed by so much (m/s) while no sensor sees it."""
CREEPING = 0.1
"""How fast a wheeled body may move sideways even so (m/s)."""
SETTLING = 10.0
"""How long after the heading has been found (s) the biases are good enough to look back with."""
LONGEST = 300.0
"""Over more time (s), the gyro does not carry the attitude back."""
LEAST_SIGMA = 0.1
"""The second run has to earn its certainty from the data: they must not count twice (rad)."""
PROMPT = 3.0
"""A position that comes this soon (s) tells where the run began."""


def places(sensor: Measurement) -> bool:
    """Whether a sensor ties x and y to the world."""
    return sensor.ranges or "x" in sensor.measures or "y" in sensor.measures


def may_place(sensor: Measurement) -> bool:
    """Whether it does, or a user's equations might."""
    return places(sensor) or (sensor.model is not None and sensor.may_locate)


def axes_told(sensor: Measurement, y: Vector) -> list[int]:
    """Return the axes along which a reading tells the motion."""
    read = {name for name, value in zip(sensor.measures, y, strict=True) if not math.isnan(value)}
    moving = not sensor.undeclared.depends_on.isdisjoint(q.POSITION + q.VELOCITY)
    if sensor.ranges or sensor.sensor_model or moving or "vx" in read:
        return [0, 1, 2]
    telling = ("x",), ("y",), ("z", "vz", "altitude")
    return [axis for axis, names in enumerate(telling) if not read.isdisjoint(names)]


class Initialisation:
    """Knows what is still open, and returns the states that readings put there."""

    def __init__(self, parts: Parts, aids: Sequence[Sensor], *, is_wheeled: bool) -> None:
        self._is_wheeled = is_wheeled and not any("vy" in aid.measures for aid in aids)
        self._top_speed: float | None = None
        self._parts, self._aids, settings = parts, aids, [aid.measurement for aid in aids]
        self._placing = [one for one in settings if may_place(one)]
        self._vectors = world_vectors(parts)
        self.adrift = np.ones(3, dtype=bool)
        """The axes along which no sensor has told the motion yet."""
        # The attitude and the velocity are not what their names say, so they are seeded here.
        variances = parts.prior[1].diagonal().copy()
        variances[POSITION], variances[ATTITUDE.start : RATE.stop] = WIDE, 0.0
        given = parts.settings.x0 is not None
        self.seeder = Seeder(parts.state_names, aids, variances, given=given)
        self.has_heading = self._has_tilt = given
        self._open_fields = {*self._vectors}
        self._open_speeds = {aid.name for aid in aids if "vx" in aid.measures}
        self.can_find_heading = bool(self._placing or self._vectors) or any(
            aid.compass or "yaw" in aid.measurement.undeclared.depends_on for aid in aids
        )
        if not self.can_find_heading and any({"vx", "yaw"} & {*one.measures} for one in settings):
            self.has_heading = True  # Dead reckoning begins along its own x axis.

    def take(self, hindsight: "Hindsight") -> None:
        """Begin with what an earlier run has found."""
        self._has_tilt, self.has_heading = True, hindsight.has_heading
        if hindsight.position is not None:
            self.adrift = self.adrift & ~np.isin(range(3), list(self.seeder.unseeded))
            self.seeder.unseeded -= self.seeder.position

    def forget_attitude(self) -> None:
        self._has_tilt = False
        self.forget_heading()

    def forget_heading(self) -> None:
        self.has_heading &= not self.can_find_heading
        self._open_fields = {*self._vectors}

    def note_speed(self, x: Vector, P: Matrix) -> None:
        """Take note of a state that a sensor of the motion has just corrected."""
        if not self.adrift.any() and P.diagonal()[VELOCITY].max() < KNOWN_SPEED**2:
            self._top_speed = max(self._top_speed or BRISK, geometry.length(x[VELOCITY]))

    def lost_axes(self, x: Vector, P: Matrix) -> Mask:
        """Return those on which the velocity is open by twice what the body has ever done.

        To reckon on would only publish speeds that it cannot have.
        """
        top = self._top_speed
        runs_away = geometry.length(x[VELOCITY]) > (top + SPRINT if top else FASTEST)
        lost: Mask = (P.diagonal()[VELOCITY] > (2 * (top or FIRST_SPEED)) ** 2) | runs_away
        if lost.any():
            self._top_speed = None
        return lost

    @property
    def located(self) -> bool:
        """Whether positions in the world correct the state."""
        return bool(self._placing) and 0 not in self.seeder.unseeded and not self.adrift[0]

    def level(self, state: State, force: Vector) -> State | None:
        """Return the state with the tilt that gravity gives, unless it has a better one."""
        variances = attitude_variances(*state)
        if self._has_tilt and variances[:2].max() <= 2 * LEVEL_SIGMA**2:
            return None
        self._has_tilt = True
        heading = math.sqrt(variances[2])
        return reoriented(state, levelled(attitude(state[0]), force), LEVEL_SIGMA, heading)

    def concerns(self, sensor: Sensor, y: Vector) -> bool:
        """Whether this reading could seed anything."""
        if self.adrift.any() and self.adrift[axes_told(sensor.measurement, y)].any():
            return True
        if self.seeder.unseeded and self.seeder.concerns(sensor, y):
            return True
        if "yaw" in sensor.measures and not self.has_heading:
            return True
        if "roll" in sensor.measures and not self._has_tilt:
            return True
        return sensor.name in self._open_fields or sensor.name in self._open_speeds

    def seed(self, sensor: Sensor, stamp: int, y: Vector, state: State) -> tuple[State, Vector]:
        """Return the state moved to a reading, and the reading with NaN for what has to wait."""
        y, seeder = y.copy(), self.seeder
        state = self._magnetise(sensor, y, self._orient(sensor, y, state))
        for row, offset in sensor.unknown_zeros.items():
            if sensor.measures[row] == "yaw" and offset in seeder.unseeded and not self.has_heading:
                y[row] = math.nan
        if seeder.concerns(sensor, y):
            open_axes = seeder.unseeded & seeder.position
            if (seeded := seeder.seed(sensor, stamp, y, state)) is None:
                return state, y * math.nan
            if 2 in open_axes - seeder.unseeded:
                seeder.reopen_offsets("z")
            state = seeded
        state = self._free_velocity(axes_told(sensor.measurement, y), state)
        return self._seed_velocity(sensor, y, state), y

    def _seed_velocity(self, sensor: Sensor, y: Vector, state: State) -> State:
        """A velocity in the body's axes ties in the heading only once it is about right."""
        rows = [sensor.measures.index(name) for name in q.VELOCITY if name in sensor.measures]
        if sensor.name not in self._open_speeds or np.isnan(y[rows]).all():
            return state
        self._open_speeds.clear()
        self._top_speed = None
        states = list(range(VELOCITY.start, VELOCITY.stop))
        x = fitted(sensor, y, state[0], [row for row in rows if not np.isnan(y[row])], states)
        if not self._is_wheeled:
            return x, replaced(state[1], states, FIRST_SPEED**2 * np.eye(3))
        # Else the first positions would put their noise into the sideways speed, which each
        # heading of the search turns another way.
        forward = attitude(x)[:, 0]
        x[VELOCITY] = forward * forward.dot(x[VELOCITY])
        aside = (LEVEL_SIGMA * geometry.length(x[VELOCITY])) ** 2 + CREEPING**2
        P = FIRST_SPEED**2 * np.outer(forward, forward) + aside * np.eye(3)
        return x, replaced(state[1], states, P)

    def _orient(self, sensor: Sensor, y: Vector, state: State) -> State:
        read = dict(zip(sensor.measures, y.tolist(), strict=True))
        roll, pitch, yaw = (read.get(name, math.nan) for name in q.ORIENTATION)
        R = attitude(state[0])
        if not self._has_tilt and not math.isnan(roll + pitch):
            self._has_tilt, R = True, rotation_from_angles(roll, pitch, 0.0)
            state = reoriented(state, R, LEVEL_SIGMA, math.sqrt(attitude_variances(*state)[2]))
        if self.has_heading or math.isnan(yaw) or not sensor.compass:
            return state
        miss = yaw - sensor.expect(state[0])[0][sensor.measures.index("yaw")]
        return self._headed(state, geometry.about_z(miss).dot(R))

    def _headed(self, state: State, R: Vector, sigma: float = START_SIGMA) -> State:
        self.has_heading = True
        return reoriented(state, R, None, sigma, carry=not self.located)

    def _magnetise(self, sensor: Sensor, y: Vector, state: State) -> State:
        """The field is unknown but for its bearing, which is north where the world has one."""
        if sensor.name not in self._open_fields:
            return state
        states = self._vectors[sensor.name]
        settings = sensor.measurement
        north = magnetic_north(settings, self._placing, self._parts.settings)
        leads = north and not (self._placing and settings.bias) and not self.has_heading
        if not (self._has_tilt and (leads or self.has_heading)) or np.isnan(y).any():
            y[:] = math.nan
            return state
        self._open_fields.remove(sensor.name)
        state = with_vector(sensor, states, y, state)
        if not (north and leads):
            return state
        field_x, field_y, _ = state[0][states]
        R = geometry.about_z(north[0] - math.atan2(field_y, field_x)).dot(attitude(state[0]))
        state = with_vector(sensor, states, y, self._headed(state, R, 2 * START_SIGMA))
        return with_bearing(states, state, north[1])

    def _free_velocity(self, axes: list[int], state: State) -> State:
        """What the filter made of the velocity, while it had to assume it bounded, is void."""
        loose = [axis for axis in axes if self.adrift[axis]]
        if not loose:
            return state
        self.adrift = self.adrift & ~np.isin(range(3), loose)
        states = [VELOCITY.start + axis for axis in loose]
        return state[0], replaced(state[1], states, FIRST_SPEED**2 * np.eye(len(states)))


class Hindsight(NamedTuple):
    R: Vector
    sigma: float
    has_heading: bool
    biases: Vector
    position: Vector | None

    def applied(self, prior: State, *, finds_heading: bool) -> State:
        """Where no sensor finds the heading, the first one defines it, and so stays as it is."""
        x = prior[0].copy()
        x[BIASES] = self.biases
        if self.position is not None:
            x[POSITION] = self.position
        R, heading = self.R, self.sigma if self.has_heading else None
        if not finds_heading:
            first, found = (geometry.angles_from_rotation(own)[2] for own in (attitude(x), R))
            R = geometry.about_z(first - found).dot(R)
            heading = math.sqrt(attitude_variances(*prior)[2])
        return reoriented((x, prior[1]), R, self.sigma, heading)


class Retrospect:
    """Keeps the first turns, to undo them once the attitude and the gyro's bias are known."""

    def __init__(self) -> None:
        self._turns: list[tuple[Vector, float]] = []
        self._elapsed = self._settled = 0.0
        self._position: Vector | None = None
        self.result: Hindsight | None = None
        self.is_open = True

    def note_position(self, x: Vector) -> None:
        """The first ranges may put it on the wrong side of their anchors, so the latest counts."""
        if self._elapsed < PROMPT:
            self._position = x[POSITION] - self._elapsed * x[VELOCITY]

    def add(self, stride: Step, *, settling: bool) -> bool:
        """Follow the IMU, and return whether it is time to look back."""
        self._turns.append((stride.increment[3:], stride.dt))
        self._elapsed += stride.dt
        self._settled += stride.dt * settling
        return self._settled > SETTLING or self._elapsed > LONGEST

    def close(self, state: State, *, has_heading: bool) -> None:
        x, P = state
        R = attitude(x)
        for turn, dt in reversed(self._turns):
            R = R.dot(geometry.exp(dt * x[GYRO_BIAS] - turn))
        drift = P.diagonal()[GYRO_BIAS].max() * self._elapsed**2
        variance = np.max(attitude_variances(x, P)[: 3 if has_heading else 2]) + drift
        sigma = max(math.sqrt(variance), LEAST_SIGMA)
        if self._turns and sigma < LOST:
            biases = x[BIASES]
            self.result = Hindsight(R, sigma, has_heading, biases, self._position)
        self._turns, self.is_open = [], False
