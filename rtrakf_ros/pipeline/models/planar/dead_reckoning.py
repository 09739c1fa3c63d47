"""Dead reckoning on the plane: how far it slips, and whose readings it follows.

A receiver's error wanders, and so does dead reckoning. Likelihood alone cannot say which one moved,
and left free it blames the robot. So physics bounds the slip.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtrakf_ros.core import Estimate, Vector
from rtrakf_ros.core.gate import Ruling, Surprise, Verdict
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.geometry import turn
from rtrakf_ros.pipeline.measurements import reference_of
from rtrakf_ros.pipeline.models.planar.model import VX, VY, YAW, YAW_RATE, Planar
from rtrakf_ros.pipeline.timing.clock import SECOND

AGILITY = {VX: 20.0, VY: 20.0, YAW_RATE: 50.0}
"""The most that a ground robot accelerates (m/s² and rad/s²), bumps included."""
BURST = 0.1
"""For how long (s) it keeps that up, in one random direction after another."""
SCATTER = 4.0
"""A reading may be so many of its standard deviations beyond what the robot can do."""
EVEN, UNEVEN = 0.02, 2.0
"""Intervals that differ by less than this share are equal. Beyond this factor one is a gap."""
MEMORY = 50
"""The usual interval is the mean of about so many."""
LONGEST_LAG, LAG_READINGS = 0.2, 5
"""A velocity follows its readings within so many seconds or so many readings, whichever is more."""


class Slip(NamedTuple):
    """Standard deviations after one metre of driving, at 1 m/s."""

    least: float
    usual: float
    most: float


POSITION = Slip(0.01, 0.03, 0.1)
"""In metres: from tyres on asphalt to skid steering on grass."""
GYRO_HEADING = Slip(0.0003, 0.002, 0.005)
"""In radians: what slopes and vibration do to a gyro."""
WHEEL_HEADING = Slip(0.0003, 0.005, 0.1)
"""In radians, where only wheels measure the turns."""


def slips(*, has_gyro: bool) -> dict[str, Slip]:
    """Return the bounds by the names of the noise axes."""
    return {"position": POSITION, "yaw": GYRO_HEADING if has_gyro else WHEEL_HEADING}


def wildest(axis: str) -> float:
    """Return the largest density of noise that a velocity can have."""
    names = Planar.state_names
    return AGILITY[names.index(axis)] ** 2 * BURST if axis in names[VX:] else math.inf


class Lead:
    """A sensor that is the first for some of the velocities."""

    def __init__(self, rows: dict[int, int]) -> None:
        self.rows = rows
        """The state of each of those fields."""
        self.stamp: int | None = None
        self.interval = self.usual = 0.0
        self.readings = 0


class Reckoning:
    """Weighs the first sensor of each velocity, so that none of the way is lost.

    A pose is the integral of these readings. Whatever weighs them unevenly, such as a gate, or
    noise that is learned from a lag, leaves an error that no later reading takes back.

    Attributes:
        density: By state, the known process noise. It keeps each velocity up with its readings.

    """

    def __init__(self, sensors: Sequence[Sensor], density: Vector) -> None:
        described, self._leads = [sensor.measurement for sensor in sensors], {}
        for sensor in sensors:
            rows = {
                row: Planar.state_names.index(field)
                for row, field in enumerate(sensor.measures)
                if field in Planar.state_names[VX:]
                and reference_of(field, described) is sensor.measurement
            }
            if rows:
                self._leads[sensor.name] = Lead(rows)
        self.density = density

    @property
    def period(self) -> float:
        """The time (s) between readings of the speed, or else of the turns."""
        periods = {
            state: lead.usual for lead in self._leads.values() for state in lead.rows.values()
        }
        return periods.get(VX) or periods.get(YAW_RATE, 0.0)

    def weight(self, sensor: Sensor, stamp: int) -> float:
        """Return a reading's weight. It is mostly a count of ticks, and counts for their time."""
        lead = self._leads.get(sensor.name)
        if lead is None:
            return 1.0
        lead.interval = interval = 0.0 if lead.stamp is None else (stamp - lead.stamp) / SECOND
        lead.stamp = stamp
        if not interval:
            return 1.0
        usual = lead.usual or interval
        weight = interval / usual
        if not 1 / UNEVEN < weight < UNEVEN:
            weight = UNEVEN if weight > 1.0 else 1 / UNEVEN
        lead.usual = usual * (1.0 + (weight - 1.0) / MEMORY)
        return weight if abs(weight - 1.0) > EVEN else 1.0

    def note(self, sensor: Sensor, estimate: Estimate) -> None:
        """Take note of a sensor's noise, now and then."""
        lead = self._leads.get(sensor.name)
        if lead is None or not lead.usual:
            return
        lead.readings += 1
        if lead.readings % LAG_READINGS == 0:
            lag = max(LONGEST_LAG, LAG_READINGS * lead.usual)
            for row, state in lead.rows.items():
                self.density[state] = estimate.R.item(row, row) * lead.usual / lag**2

    def explain_outlier(
        self, sensor: Sensor, outlier: Surprise, *, knows_heading: bool
    ) -> Ruling | None:
        """Let a velocity change as fast as physics allows, if its first sensor says so."""
        lead, present = self._leads.get(sensor.name) or Lead({}), outlier.present
        e, H, R = outlier.innovation.e, outlier.H, outlier.R
        spread = SCATTER * np.sqrt((H.dot(outlier.P) * H).sum(axis=1) + R.diagonal())
        jump = np.zeros((len(outlier.x), len(e)))
        rows = range(len(e)) if present is None else np.flatnonzero(present).tolist()
        for entry, row in enumerate(rows):
            state = lead.rows.get(row)
            reach = 0.0 if state is None else AGILITY[state] * lead.interval
            if abs(e[entry]) > reach + spread[entry]:
                second = state is None and sensor.measures[row] in Planar.state_names[VX:]
                lost = outlier.verdict is Verdict.REACQUIRE
                return Ruling(Verdict.DOUBT) if second and lost else None
            if state is not None:
                yaw = outlier.x[YAW] if knows_heading else math.nan
                jump[: YAW_RATE + 1, entry] = e[entry] * _kick(state, 0.5 * lead.interval, yaw)
        return Ruling(Verdict.ACCEPT, jump) if lead.rows else None


def _kick(state: int, age: float, yaw: float) -> Vector:
    """Return what a unit step of a velocity has done to the state since it happened."""
    kick = np.zeros(YAW_RATE + 1)
    kick[state] = 1.0
    if state == YAW_RATE:
        kick[YAW] = age
    elif not math.isnan(yaw):
        kick[:YAW] = turn(age * (state == VX), age * (state == VY), yaw)
    return kick
