"""How the spatial model is put together with its sensors."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rtrakf_ros.core import NoiseBlock
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.errors import SettingsError
from rtrakf_ros.pipeline.geometry import UNKNOWN_ANGLE_VARIANCE
from rtrakf_ros.pipeline.measurements import Measurement
from rtrakf_ros.pipeline.measurements.kinds.pressure import Pressure
from rtrakf_ros.pipeline.measurements.reading import MESSAGE_TYPES
from rtrakf_ros.pipeline.messages.readers import IMU_TYPE, ODOMETRY_TYPE, QUATERNION_TYPE
from rtrakf_ros.pipeline.models.run import ModelRun, Parts
from rtrakf_ros.pipeline.models.setup import ModelSetup
from rtrakf_ros.pipeline.models.spatial.model import NOISE, Spatial
from rtrakf_ros.pipeline.models.spatial.run import SpatialRun
from rtrakf_ros.pipeline.settings import Settings
from rtrakf_ros.pipeline.startup.seeding import KNOWN, WIDE

FIRST_SPEED, FIRST_RATE, FIRST_TILT = 10.0, 1.0, 0.1
"""The standard deviations of a velocity (m/s), a rate (rad/s) and a slope (rad) at the start."""


class SpatialSetup(ModelSetup):
    """Holds at zero what no sensor could show: a robot with no sense of its tilt stays level."""

    on_a_robot = True

    def __init__(self, settings: Settings, sensors: Sequence[Measurement]) -> None:
        settings.refuse(["control_topic"], "needs the planar model or your own")
        if settings.dimensions not in (None, 3):
            raise SettingsError("dimensions: the spatial model has 3")
        for sensor in sensors:
            if {*sensor.fields} & {*q.ACCELERATION} and not sensor.model:
                raise SettingsError(f"{sensor.key('fields')}: accelerations need model inertial")
        read = {name for sensor in sensors for name in sensor.nominal}
        slips = ["position"] * ("vx" in read) + ["attitude"] * bool({"yaw", "yaw_rate"} & read)
        model = Spatial([*_moving(settings, sensors, read), *slips])
        super().__init__(settings, [_with_a_zero(sensor) for sensor in sensors], model)
        self.sensors = [_with_whole_attitude(sensor) for sensor in self.sensors]

    @classmethod
    def usual_fields(cls, type_name: str, settings: Settings) -> Sequence[str]:
        if type_name == IMU_TYPE:
            return q.ORIENTATION + q.ANGULAR_VELOCITY
        if type_name == QUATERNION_TYPE:
            return ("yaw",)
        # Most senders of a Twist fill in no rates, and an Odometry's pose drifts without bound.
        if type_name == ODOMETRY_TYPE or "vx" in MESSAGE_TYPES[type_name]:
            return q.VELOCITY
        return MESSAGE_TYPES[type_name]

    def noise_blocks(self) -> list[NoiseBlock]:
        (Q,) = super().noise_blocks()
        most = [NOISE[axis].most ** 2 for axis in self.model.noise_axes]
        ceiling = None if Q.structure == "scaled" else np.maximum(most, 4 * np.asarray(Q.floor))
        return [replace(Q, ceiling=ceiling)]

    def noise_units(self) -> dict[str, tuple[str, ...]]:
        slips = {"position": "m/√m", "attitude": "rad/√s"}
        return {"Q": tuple(slips.get(a) or q.density_unit(a) for a in self.model.noise_axes)}

    def is_aided(self, sensor: Measurement) -> bool:
        others = [other for other in self.sensors if other.name != sensor.name]
        has_speed, has_turns = (any(s.gives(n) for s in others) for n in ("vx", "yaw_rate"))
        has_attitude = has_turns or any(other.gives("yaw") for other in others)
        if sensor.locates and not sensor.checks_motion:  # Only a height.
            return any(other.gives("vz") for other in others)
        if sensor.locates and any(other.follows_motion for other in others):
            return True
        if sensor.checks_motion:
            return has_speed and has_attitude
        return sensor.measures == ("yaw",) and has_turns

    def begin(self, parts: Parts, hindsight: Any = None) -> ModelRun:
        return SpatialRun(parts, hindsight)

    def _variance(self, name: str, sensors: Sequence[Sensor]) -> float:
        given, located = self.settings.x0 is not None, [s for s in self.sensors if s.may_locate]
        if name in q.TWIST:
            sigma = FIRST_SPEED if name in q.VELOCITY else FIRST_RATE
            return sigma**2 if name in self.model.noise_axes else KNOWN
        if name in q.POSITION:
            has_depth = name == "z" and any(
                "altitude" in {*s.measures} - {*s.bias} for s in self.sensors
            )
            placed = has_depth or any(name in s.measures or s.ranges or s.model for s in located)
            return KNOWN if not placed else 1.0 if given else WIDE
        if name == "yaw":
            is_level = not any(s.checks_motion or s.model for s in located)
            is_read = any(s.compass for s in sensors) or any(
                s.reads_world_vector or "yaw" in s.undeclared.depends_on for s in self.sensors
            )
            return KNOWN if is_level and not is_read else 0.1 if given else UNKNOWN_ANGLE_VARIANCE
        if f"{name}_rate" not in self.model.noise_axes:
            return KNOWN
        if not given and any(name in s.measures or s.landmarks for s in self.sensors):
            return UNKNOWN_ANGLE_VARIANCE
        return FIRST_TILT**2 if located or given else KNOWN


def _moving(settings: Settings, sensors: Sequence[Measurement], read: set[str]) -> list[str]:
    """Name the velocities and the rates that may be other than zero."""
    is_seen = any(sensor.landmarks or sensor.model for sensor in sensors)
    holonomic = settings.holonomic
    if holonomic is None:
        holonomic = "vx" not in read or "vy" in read
    climbs = settings.holonomic is not False and (
        "vz" in read or not read.isdisjoint(("z", "altitude", "z_rate")) or "vx" not in read
    )
    tilts = [
        f"{angle}_rate"
        for angle in q.ORIENTATION[:2]
        if is_seen or not read.isdisjoint((angle, f"{angle}_rate"))
    ]
    return ["vx", *["vy"] * holonomic, *["vz"] * climbs, *tilts, "yaw_rate"]


def _with_a_zero(sensor: Measurement) -> Measurement:
    """A barometer counts from wherever the weather has put its zero."""
    kind = sensor.kinds[0]
    usual = kind.beside_an_imu() if isinstance(kind, Pressure) else {}
    sensor = replace(sensor, bias=usual.pop("bias", sensor.bias))
    usual = {name: np.array(usual[name]) for name in usual if getattr(sensor, name) is None}
    return replace(sensor, **usual)


def _with_whole_attitude(sensor: Measurement) -> Measurement:
    """Compare rotations and not their angles, which fail where the body points straight up."""
    if not {"roll", "pitch"} <= {*sensor.measures}:
        return sensor
    rows = [row for row in sensor.state_rows if sensor.measures[row] not in q.ORIENTATION]
    return replace(sensor, state_rows=tuple(rows))
