"""Start with no help: each part of the state is taken from the first reading that shows it."""

import math
from collections.abc import Sequence

import numpy as np

from rtrakf_ros.core import Vector
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.geometry import rotation_from_angles
from rtrakf_ros.pipeline.messages.readers import ALTITUDE, FIX_TYPE, MAGNETIC_FIELD
from rtrakf_ros.pipeline.models.blueprint import WIDE
from rtrakf_ros.pipeline.models.inertial import rotations
from rtrakf_ros.pipeline.models.inertial.aids import Aid, AnchorRange
from rtrakf_ros.pipeline.models.inertial.attitude import (
    State,
    attitude,
    attitude_variances,
    levelled,
    reoriented,
)
from rtrakf_ros.pipeline.models.inertial.startup.compass import with_bearing, with_field
from rtrakf_ros.pipeline.models.inertial.startup.hindsight import Hindsight
from rtrakf_ros.pipeline.models.inertial.startup.search import START_SIGMA
from rtrakf_ros.pipeline.models.inertial.strapdown import VELOCITY
from rtrakf_ros.pipeline.models.navigator import Parts
from rtrakf_ros.pipeline.models.seeding import Seeder, replaced
from rtrakf_ros.pipeline.sensors import Sensor
from rtrakf_ros.pipeline.sensors.kinds import Description

LEVEL_SIGMA = 0.35
"""How far one sample of the specific force is from the vertical, in motion (rad)."""
FIRST_SPEED = 30.0
"""The standard deviation of a velocity that nothing is known of (m/s)."""
DECLINATION = 0.15
"""How far magnetic north usually is from true north (rad)."""


def places(sensor: Description) -> bool:
    """Whether a sensor ties x and y to the world."""
    return sensor.ranges or "x" in sensor.measures or "y" in sensor.measures


def _is_offset(sensor: Sensor, field: str) -> bool:
    """Whether a field has an offset that may be anything."""
    sigmas = dict(zip(sensor.settings.bias, sensor.bias_sigma, strict=True))
    return field in ("yaw", *ALTITUDE) and sigmas.get(field, 0.0) > 1.0


def axes_told(sensor: Description, y: Vector) -> list[int]:
    """Return the axes along which a reading tells the motion."""
    read = {name for name, value in zip(sensor.measures, y, strict=True) if not math.isnan(value)}
    if sensor.ranges or sensor.model is not None or "vx" in read:
        return [0, 1, 2]
    telling = ("x",), ("y",), ("z", "vz", *ALTITUDE)
    return [axis for axis, names in enumerate(telling) if not read.isdisjoint(names)]


class Start:
    """Knows what is still open, and returns the states that readings put there."""

    def __init__(self, parts: Parts, aids: Sequence[Sensor]) -> None:
        self._parts, settings = parts, [aid.settings for aid in aids]
        self._ranging = [aid for aid in aids if isinstance(aid.model, AnchorRange)]
        self._placing = [one for one in settings if places(one) or one.model]
        self._aids = aids
        self.adrift = np.ones(3, dtype=bool)
        """The axes along which no sensor has told the motion yet."""
        self._open_offsets: set[int] = set()
        self.forget_position()
        self.has_heading = False
        self._has_tilt = False
        self._open_fields = {aid.name for aid in aids if MAGNETIC_FIELD[0] in aid.measures}
        self._open_speeds = {aid.name for aid in aids if "vx" in aid.measures}
        self.reopen_offsets("yaw")
        if parts.settings.x0 is not None:
            self.has_heading = self._has_tilt = True
            self.keep_position()
        self.can_find_heading = bool(self._placing or self._open_fields) or any(
            "yaw" in aid.measures and not _is_offset(aid, "yaw") for aid in aids
        )
        if not self.can_find_heading and any({"vx", "yaw"} & {*one.measures} for one in settings):
            self.has_heading = True  # Dead reckoning begins along its own x axis.

    def take(self, hindsight: Hindsight) -> None:
        """Begin with what an earlier run has found."""
        self._has_tilt, self.has_heading = True, hindsight.has_heading
        if hindsight.position is not None:
            self.adrift = self.adrift & ~np.isin(range(3), list(self.unplaced))
            self.keep_position()

    def forget_attitude(self) -> None:
        self._has_tilt = False
        self.forget_heading()

    def forget_heading(self) -> None:
        self.has_heading &= not self.can_find_heading
        self._open_fields = {aid.name for aid in self._aids if MAGNETIC_FIELD[0] in aid.measures}

    def forget_position(self) -> None:
        parts = self._parts
        self.seeder = Seeder(parts.state_names, self._ranging, parts.prior[1], given=False)
        self.unplaced = {
            axis
            for axis, name in enumerate(q.POSITION)
            if any(name in aid.measures or aid in self._ranging for aid in self._aids)
        }
        self.reopen_offsets(*ALTITUDE)

    def keep_position(self, axes: Sequence[int] = (0, 1, 2)) -> None:
        """Take the position in the state for a known one."""
        self.unplaced.difference_update(axes)
        self.seeder.unseeded.difference_update(axes)

    def reopen_offsets(self, field: str) -> None:
        """What an offset was learned against has moved."""
        for aid in self._aids:
            if _is_offset(aid, field):
                self._open_offsets.add(aid.bias_states[aid.settings.bias.index(field)])

    @property
    def located(self) -> bool:
        """Whether positions in the world correct the state."""
        return bool(self._placing) and 0 not in self.unplaced and not self.adrift[0]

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
        if self.adrift.any() and self.adrift[axes_told(sensor.settings, y)].any():
            return True
        if self.unplaced and (sensor in self._ranging or self._rows_to_place(sensor, y)):
            return True
        if "yaw" in sensor.measures and not self.has_heading:
            return True
        if "roll" in sensor.measures and not self._has_tilt:
            return True
        if sensor.name in self._open_fields or sensor.name in self._open_speeds:
            return True
        return bool(self._open_offsets & {*sensor.bias_states})

    def _rows_to_place(self, sensor: Sensor, y: Vector) -> list[tuple[int, int]]:
        rows = [
            (sensor.measures.index(n), axis) for axis, n in enumerate("xyz") if n in sensor.measures
        ]
        return [(row, axis) for row, axis in rows if axis in self.unplaced and not np.isnan(y[row])]

    def seed(self, sensor: Sensor, stamp: int, y: Vector, state: State) -> tuple[State, Vector]:
        """Return the state moved to a reading, and the reading with NaN for what has to wait."""
        y = y.copy()
        if isinstance(sensor.model, Aid):
            state = self._orient(sensor, sensor.model.measured_angles, state)
            state = self._magnetise(sensor, sensor.model.field, y, state)
        elif sensor in self._ranging and self.unplaced:
            found = self.seeder.seed(sensor, stamp, y, *state)
            if found is None:
                return state, y * math.nan
            state = found
            self.keep_position()
            self.reopen_offsets(*ALTITUDE)
        state = self._offset(sensor, y, self._place(sensor, y, state))
        state = self._moor(axes_told(sensor.settings, y), state)
        return self._set_going(sensor, y, state), y

    def _set_going(self, sensor: Sensor, y: Vector, state: State) -> State:
        """A velocity in the body's axes ties in the heading only once it is about right."""
        rows = [sensor.measures.index(name) for name in q.VELOCITY if name in sensor.measures]
        if sensor.name not in self._open_speeds or np.isnan(y[rows]).all():
            return state
        self._open_speeds.clear()
        x = state[0].copy()
        expected, H = sensor.expect(x)
        x[VELOCITY] += np.nan_to_num(y - expected)[rows].dot(H[rows, VELOCITY])
        return x, replaced(state[1], range(6, 9), FIRST_SPEED**2 * np.eye(3))

    def _orient(self, sensor: Sensor, angles: Vector, state: State) -> State:
        roll, pitch, yaw = angles.tolist()
        R = attitude(state[0])
        if not self._has_tilt and not math.isnan(roll + pitch):
            self._has_tilt, R = True, rotation_from_angles(roll, pitch, 0.0)
            state = reoriented(state, R, LEVEL_SIGMA, math.sqrt(attitude_variances(*state)[2]))
        if self.has_heading or math.isnan(yaw) or _is_offset(sensor, "yaw"):
            return state
        miss = yaw - sensor.expect(state[0])[0][sensor.measures.index("yaw")]
        return self._headed(state, rotations.about_z(miss).dot(R))

    def _headed(self, state: State, R: Vector, sigma: float = START_SIGMA) -> State:
        self.has_heading = True
        return reoriented(state, R, None, sigma, carry=not self.located)

    def _magnetise(self, sensor: Sensor, states: slice, y: Vector, state: State) -> State:
        """The field is unknown but for its bearing, which is north where the world has one."""
        if sensor.name not in self._open_fields:
            return state
        settings, given = sensor.settings, self._parts.settings
        knows_north = settings.key("yaw_offset") in given.given or all(
            one.type == FIX_TYPE for one in self._placing
        )
        leads = knows_north and not (self._placing and settings.bias) and not self.has_heading
        if not (self._has_tilt and (leads or self.has_heading)) or np.isnan(y).any():
            y[:] = math.nan
            return state
        self._open_fields.remove(sensor.name)
        state = with_field(sensor, states, y, state)
        if not leads:
            return state
        north = math.pi / 2 + settings.yaw_offset - given.datum_yaw
        field_x, field_y, _ = state[0][states]
        R = rotations.about_z(north - math.atan2(field_y, field_x)).dot(attitude(state[0]))
        state = with_field(sensor, states, y, self._headed(state, R, 2 * START_SIGMA))
        return with_bearing(states, state, DECLINATION if self._placing else 0.0)

    def _place(self, sensor: Sensor, y: Vector, state: State) -> State:
        """The variance stays wide, so that the measurement then counts in full and only once."""
        if not (seeds := self._rows_to_place(sensor, y)):
            return state
        rows, axes = map(list, zip(*seeds, strict=True))
        x = state[0].copy()
        x[axes] += (y - sensor.expect(x)[0])[rows]
        self.keep_position(axes)
        if 2 in axes:
            self.reopen_offsets(*ALTITUDE)
        return x, replaced(state[1], axes, WIDE * np.eye(len(axes)))

    def _offset(self, sensor: Sensor, y: Vector, state: State) -> State:
        x, P = state
        for row, index, sigma in zip(
            sensor.bias_rows, sensor.bias_states, sensor.bias_sigma, strict=True
        ):
            if (
                sensor.measures[row] == "yaw"
                and index in self._open_offsets
                and not self.has_heading
            ):
                y[row] = math.nan
            if index in self._open_offsets and not np.isnan(y[row]):
                self._open_offsets.remove(index)
                x = x.copy()
                x[index] += sensor.residual(y, sensor.expect(x)[0])[row]
                P = replaced(P, [index], np.array([[sigma**2]]))
        return x, P

    def _moor(self, axes: list[int], state: State) -> State:
        """What the filter made of the velocity, while it had to assume it bounded, is void."""
        loose = [axis for axis in axes if self.adrift[axis]]
        if not loose:
            return state
        self.adrift = self.adrift & ~np.isin(range(3), loose)
        states = [VELOCITY.start + axis for axis in loose]
        return state[0], replaced(state[1], states, FIRST_SPEED**2 * np.eye(len(states)))
