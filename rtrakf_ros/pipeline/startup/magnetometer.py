"""The heading from a magnetometer: at first, and again once turns have shown the robot's own field.

Hard iron bends the first heading by more than a linearised filter can take back.
"""

import math
from collections.abc import Sequence

import numpy as np

from rtrakf_ros.core import Estimate, Vector
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.geometry import wrap
from rtrakf_ros.pipeline.measurements import Measurement
from rtrakf_ros.pipeline.messages.readers import FIX_TYPE
from rtrakf_ros.pipeline.settings import Settings
from rtrakf_ros.pipeline.startup.seeding import State, replaced, with_bearing, with_vector
from rtrakf_ros.pipeline.startup.situation import FOUND, Situation

UNKNOWN_DECLINATION, KNOWN_DECLINATION = 0.15, 0.05
"""How far magnetic north is from where it is taken to be (rad), without and with `declination`."""
SHOWN, CHANGED = 1.5, 3.0
"""Hard iron counts once two axes are known to within the first (µT), and differ by the second."""


def magnetic_north(
    sensor: Measurement, placing: Sequence[Measurement], settings: Settings
) -> tuple[float, float] | None:
    """Return its bearing in the world with a standard deviation, unless the map may face any way.

    `placing` are the sensors of positions. Without any, the magnetometer itself defines north.
    """
    is_told = sensor.declination is not None or sensor.key("yaw_offset") in settings.given
    if not (is_told or all(one.type == FIX_TYPE for one in placing)):
        return None
    sigma = UNKNOWN_DECLINATION if sensor.declination is None else KNOWN_DECLINATION
    return math.pi / 2 + sensor.yaw_offset - settings.datum_yaw, sigma * bool(placing)


class MagneticStart:
    """Seeds the field in the world. The inertial model does that itself the first time."""

    def __init__(self, sensor: Sensor, situation: Situation) -> None:
        self._sensor, self._situation, self._engine = sensor, situation, situation.run.engine
        first = situation.names.index(next(iter(sensor.measurement.states)))
        self._field, self._iron = slice(first, first + 3), [*sensor.constants.offset.values()]
        placing = [one for one in situation.sensors if one.may_locate and one.checks_motion]
        self._north = magnetic_north(sensor.measurement, placing, situation.settings)
        self._seeded_with = np.zeros(len(self._iron))
        self._is_seeded = situation.is_driven
        self.is_waiting = not self._is_seeded

    def admit(self, stamp: int, y: Vector) -> Vector:
        situation = self._situation
        if not self.is_waiting:
            return y
        leads = self._north and (self._is_seeded or not situation.has_heading)
        if self._iron and situation.is_searching and not self._is_seeded:
            leads = False  # The track gives the heading sooner than turns show the iron.
        elif self._is_seeded and not situation.is_driven and situation.has_track(stamp):
            leads = False  # And better than iron that is half learned.
        if np.isnan(y).any() or not (leads or situation.has_heading):
            return y * math.nan
        x, P = self._engine.x, self._engine.P
        if self._is_seeded:
            P = replaced(P, self._iron, P[np.ix_(self._iron, self._iron)] + SHOWN**2 * np.eye(3))
        self._set(with_vector(self._sensor, self._field, y, (x, P)))
        if self._north and leads:
            self._face(y, *self._north)
        self._is_seeded, self.is_waiting, self._seeded_with = True, False, x[self._iron]
        return y

    def _face(self, y: Vector, north: float, sigma: float) -> None:
        engine, situation = self._engine, self._situation
        east_part, north_part, _ = engine.x[self._field]
        turn = wrap(north - math.atan2(north_part, east_part))
        if abs(turn) > 2 * sigma or not self._is_seeded:
            situation.face(situation.shown()[0][5] + turn, 2 * FOUND)
        seeded = with_vector(self._sensor, self._field, y, (engine.x, engine.P))
        self._set(with_bearing(self._field, seeded, sigma))

    def _set(self, state: State) -> None:
        self._engine.reset_state(state[0], 0.5 * (state[1] + state[1].T))

    def conclude(self, y: Vector, estimate: Estimate) -> None:
        is_shown = self._engine.P[self._iron, self._iron] < SHOWN**2
        change = (self._engine.x[self._iron] - self._seeded_with)[is_shown]
        self.is_waiting = len(change) > 1 and change.dot(change) > CHANGED**2
