"""What is chosen for the user where the parameters are silent: fields, and the model."""

from collections.abc import Sequence
from dataclasses import replace

from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.errors import SettingsError, suggestion
from rtrakf_ros.pipeline.messages.readers import (
    IMU_TYPE,
    JOINT_TYPE,
    MESSAGE_TYPES,
    RANGE_TYPE,
    full_type_name,
)
from rtrakf_ros.pipeline.models.base import MotionModel, load_model
from rtrakf_ros.pipeline.models.kinematic import KINEMATIC_MODELS, Kinematic
from rtrakf_ros.pipeline.models.planar.model import Planar
from rtrakf_ros.pipeline.settings import SensorSettings, Settings

MODELS = ("matrices", *KINEMATIC_MODELS, "planar")
WHEEL_FIELDS = ("vx", "yaw_rate")
_INHERITED = ("R0", "r_structure", "r_floor", "correlated_error")


def model_name(settings: Settings) -> str:
    """Return the model that was asked for, or else the one that suits the sensors."""
    name = settings.model
    if name is None and not settings.sensors:
        return "matrices"
    if name is None:
        on_a_robot = any(_moves_with_a_robot(sensor) for sensor in settings.sensors)
        return "planar" if on_a_robot or settings.control_topic else "constant_velocity"
    if ":" in name:
        return name
    if name.lower() not in MODELS:
        hint = suggestion(name, MODELS) or f"; use {', '.join(MODELS)} or package.module:Class"
        raise SettingsError(f"model: unknown model '{name}'{hint}")
    return name.lower()


def has_wheels(sensor: SensorSettings) -> bool:
    return sensor.wheel_radius is not None or sensor.wheel_separation is not None


def type_of(sensor: SensorSettings) -> str:
    try:
        return full_type_name(sensor.type or "")
    except SettingsError as error:
        raise SettingsError(f"{sensor.key('type')}: {error}") from None


def _moves_with_a_robot(sensor: SensorSettings) -> bool:
    return has_wheels(sensor) or "yaw_rate" in MESSAGE_TYPES[type_of(sensor)]


def completed(sensor: SensorSettings, model: str, settings: Settings) -> SensorSettings:
    """Fill in the type's full name, the topic, the fields, and what is set for all sensors."""
    type_name = type_of(sensor)
    fields: Sequence[str] = sensor.fields
    if type_name != JOINT_TYPE:
        fields = [name.lower() for name in fields]
    if has_wheels(sensor):
        fields = WHEEL_FIELDS
    elif not fields:
        fields = _usual_fields(type_name, model in KINEMATIC_MODELS, settings.dimensions or 2)
    if not fields or len(set(fields)) < len(fields):
        raise SettingsError(f"{sensor.key('fields')}: name each joint or field to use, once")
    topic = sensor.topic or sensor.name
    shared = {name: getattr(settings, name) for name in _INHERITED if getattr(sensor, name) is None}
    sensor = replace(sensor, type=type_name, topic=topic, fields=tuple(fields), **shared)
    if sensor.correlated_error is None:
        return replace(sensor, correlated_error=locates(sensor))
    return sensor


def _usual_fields(type_name: str, kinematic: bool, dimensions: int) -> Sequence[str]:
    available = MESSAGE_TYPES[type_name]
    if type_name in (RANGE_TYPE, JOINT_TYPE):
        return available
    if type_name == IMU_TYPE:  # An Imu's yaw is often neither absolute nor counted from east.
        return ("yaw_rate",)
    if kinematic:
        return (q.POSITION if "x" in available else q.VELOCITY)[:dimensions]
    # An Odometry's pose drifts without bound, so its velocities are the measurement.
    usual = ("vx", "vy", "yaw_rate") if "vx" in available else ("x", "y", "yaw")
    return [name for name in usual if name in available]


def locates(sensor: SensorSettings) -> bool:
    """Whether a sensor ties the position to the world."""
    return sensor.beacon is not None or not {*sensor.fields}.isdisjoint(q.POSITION)


def motion_model(name: str, settings: Settings, sensors: Sequence[SensorSettings]) -> MotionModel:
    if name != "planar":
        settings.refuse(["holonomic"], "is for the planar model")
    if name in KINEMATIC_MODELS:
        settings.refuse(["control_topic"], "needs the planar model or your own")
        return Kinematic(name, sensors, settings.dimensions)
    if name != "planar":
        own: MotionModel = load_model("model", name, MotionModel)
        return own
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
    return Planar(holonomic=holonomic, slips=slips, time_constant=settings.control_time_constant)
