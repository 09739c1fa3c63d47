"""How the planar model is put together with its sensors."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rtrakf_ros.core import NoiseBlock
from rtrakf_ros.pipeline.calibration.constants import HiddenStates, asked_constants
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.errors import SettingsError
from rtrakf_ros.pipeline.measurements import Measurement, reference_of
from rtrakf_ros.pipeline.messages.checks import GroundImuReader
from rtrakf_ros.pipeline.messages.readers import IMU_TYPE, Context, Reader
from rtrakf_ros.pipeline.models.planar import dead_reckoning
from rtrakf_ros.pipeline.models.planar.heading import ANY_ROTATION, starts_without_heading
from rtrakf_ros.pipeline.models.planar.model import YAW, Planar
from rtrakf_ros.pipeline.models.planar.run import PlanarRun
from rtrakf_ros.pipeline.models.run import ModelRun, Parts
from rtrakf_ros.pipeline.models.setup import ModelSetup
from rtrakf_ros.pipeline.settings import Settings
from rtrakf_ros.pipeline.startup.seeding import KNOWN

_FIRST_VARIANCE = {"vx": 100.0, "vy": 100.0, "yaw_rate": 1.0}
SIDESLIP, SIDESLIP_DRIFT = 0.05, 1e-3
"""Tyres and tracks slide outwards in a bend, so the course lags the heading by about this long (s).

The second is how far that wanders in a second. Left out, it passes for a delay or a mount.
"""


def _shows_sideways(sensors: Sequence[Measurement]) -> bool:
    """A whole pose does, unless its sensor may be askew: only wheels that hold can show that."""
    has_speed = any("vx" in sensor.nominal for sensor in sensors)
    trusted = (s for s in sensors if not (has_speed and (s.landmarks or s.reference == "own")))
    has_pose = any({"x", "y", "yaw"} <= {*sensor.nominal} for sensor in trusted)
    return has_pose or any("vy" in sensor.nominal for sensor in sensors)


class PlanarSetup(ModelSetup):
    """Learns only such slip as some sensor can reveal."""

    on_a_robot = True
    model: Planar

    def __init__(self, settings: Settings, sensors: Sequence[Measurement]) -> None:
        if settings.dimensions not in (None, 2):
            raise SettingsError("dimensions: the planar model has 2")
        # The axes of Q go by the fields' names alone, so that a saved Q0 always fits its sensors.
        holonomic = _shows_sideways(sensors) if settings.holonomic is None else settings.holonomic
        slips: tuple[str, ...] = ()
        if any(sensor.carries_position or sensor.may_locate for sensor in sensors):
            slips = ("position", "yaw")
        elif any("yaw" in (*sensor.nominal, *sensor.undeclared.depends_on) for sensor in sensors):
            slips = ("yaw",)
        lag = settings.control_time_constant
        model = Planar(holonomic=holonomic, slips=slips, time_constant=lag)
        super().__init__(settings, sensors, model)
        model.rolls = any(sensor.gives("vx") for sensor in self.sensors)
        self._rotation: list[int] = []
        turns = reference_of("yaw_rate", self.sensors)
        self._slips = (
            dead_reckoning.slips(has_gyro=bool(turns and turns.is_gyro)) if model.rolls else {}
        )
        model.noise_guess = self._by_axis(model.noise_guess, "usual")
        model.noise_floor = self._by_axis(model.noise_floor, "least")

    def _by_axis(self, others: Sequence[float] | float, bound: str) -> list[float]:
        """Return a variance for each axis of Q: for a slip its bound, and otherwise as given."""
        axes = self.model.noise_axes
        return [
            getattr(self._slips[axis], bound) ** 2 if axis in self._slips else other
            for axis, other in zip(axes, np.broadcast_to(others, len(axes)).tolist(), strict=True)
        ]

    def noise_blocks(self) -> list[NoiseBlock]:
        (Q,) = super().noise_blocks()
        if Q.structure == "scaled":
            return [Q]
        # A guess or a floor that the user has raised lifts the ceiling with it.
        wildest = [dead_reckoning.wildest(axis) for axis in self.model.noise_axes]
        most = self._by_axis(np.maximum(wildest, np.diagonal(Q.guess)).tolist(), "most")
        return [replace(Q, ceiling=np.maximum(most, 4 * np.asarray(Q.floor)))]

    def noise_units(self) -> dict[str, tuple[str, ...]]:
        axes = zip(self.model.noise_axes, super().noise_units()["Q"], strict=True)
        return {"Q": tuple(u.replace("√s", "√m") if a in self._slips else u for a, u in axes)}

    def is_aided(self, sensor: Measurement) -> bool:
        """A path can be reckoned only from both the speed and the turns."""
        read = {state for state in Planar.state_names if any(s.gives(state) for s in self.sensors)}
        if sensor.locates and any(other.follows_motion for other in self.sensors):
            return True
        if sensor.follows_motion and sensor.reference == "world":
            return "yaw_rate" in read
        if sensor.locates or sensor.follows_motion:
            return "vx" in read and not read.isdisjoint(("yaw", "yaw_rate"))
        return "yaw" in sensor.measures and "yaw_rate" in read

    def reader(self, sensor: Measurement, context: Context) -> Reader:
        if sensor.type != IMU_TYPE or sensor.own_kind or sensor.differential:
            return sensor.reader(context)
        may_level = sensor.mount is None and sensor.fields == ("yaw_rate",)
        return GroundImuReader(
            sensor.reader, context, may_level=may_level, checked=sensor.is_standard
        )

    def reserve(self, sensors: Sequence[Sensor], hidden: HiddenStates) -> None:
        # A `calibrate` that leaves out the mount says that the geometry is as given.
        asked = (asked_constants(s.measurement) for s in sensors if s.measurement.checks_motion)
        is_open = any(names is None or "mount" in names for names in asked)
        if self.model.rolls and self.calibrates and is_open:
            self.model.sideslip = hidden.state("sideslip", SIDESLIP, SIDESLIP_DRIFT)
            self.constants[self.model.sideslip] = SIDESLIP
        has_speed = self.model.rolls or self.settings.control_topic
        if has_speed and starts_without_heading(sensors, self.prior(sensors)[1][YAW, YAW]):
            self._rotation = [hidden.state(name, ANY_ROTATION) for name in ("cosine", "sine")]

    def begin(self, parts: Parts, hindsight: Any = None) -> ModelRun:
        return PlanarRun(parts, self._slips, self._rotation, hindsight)

    def _variance(self, name: str, sensors: Sequence[Sensor]) -> float:
        if name == "vy" and not self.model.holonomic:
            return KNOWN
        return _FIRST_VARIANCE.get(name) or super()._variance(name, sensors)
