"""How the planar model is put together with its sensors."""

from collections.abc import Sequence
from typing import Any

from rtrakf_ros.pipeline.errors import SettingsError
from rtrakf_ros.pipeline.messages.gravity import GroundImuReader
from rtrakf_ros.pipeline.messages.readers import IMU_TYPE, Context, Reader
from rtrakf_ros.pipeline.models.blueprint import Blueprint
from rtrakf_ros.pipeline.models.navigator import Navigator, Parts
from rtrakf_ros.pipeline.models.planar.model import Planar
from rtrakf_ros.pipeline.models.planar.navigator import PlanarNavigator
from rtrakf_ros.pipeline.models.seeding import KNOWN
from rtrakf_ros.pipeline.sensors import Sensor
from rtrakf_ros.pipeline.sensors.kinds import locates
from rtrakf_ros.pipeline.settings import SensorSettings, Settings

_FIRST_VARIANCE = {"vx": 100.0, "vy": 100.0, "yaw_rate": 1.0}


class PlanarBlueprint(Blueprint):
    """Learns only such slip as some sensor can reveal."""

    on_a_robot = True
    model: Planar

    def __init__(self, settings: Settings, sensors: Sequence[SensorSettings]) -> None:
        if settings.dimensions not in (None, 2):
            raise SettingsError("dimensions: the planar model has 2")
        holonomic = settings.holonomic
        if holonomic is None:
            holonomic = any("vy" in s.fields or {"x", "y", "yaw"} <= {*s.fields} for s in sensors)
        slips: tuple[str, ...] = ()
        if any(locates(sensor) or sensor.model for sensor in sensors):
            slips = ("position", "yaw")
        elif any("yaw" in sensor.fields for sensor in sensors):
            slips = ("yaw",)
        lag = settings.control_time_constant
        model = Planar(holonomic=holonomic, slips=slips, time_constant=lag)
        super().__init__(settings, sensors, model)

    def reader(self, sensor: SensorSettings, context: Context) -> Reader:
        if sensor.type != IMU_TYPE:
            return super().reader(sensor, context)
        return GroundImuReader(sensor.fields, context.rotation, mounted=sensor.mount is not None)

    def navigator(self, parts: Parts, hindsight: Any = None) -> Navigator:
        return PlanarNavigator(parts)

    def _variance(self, name: str, sensors: Sequence[Sensor]) -> float:
        if name == "vy" and not self.model.holonomic:
            return KNOWN
        return _FIRST_VARIANCE.get(name) or super()._variance(name, sensors)
