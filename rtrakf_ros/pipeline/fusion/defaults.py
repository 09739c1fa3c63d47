"""What is chosen for the user where the parameters are silent: fields, and the model."""

from collections.abc import Sequence
from dataclasses import replace

from rtrakf_ros.pipeline.errors import SettingsError, suggestion
from rtrakf_ros.pipeline.messages.readers import (
    JOINT_TYPE,
    MESSAGE_TYPES,
    full_type_name,
)
from rtrakf_ros.pipeline.models.base import MotionModel, load_model
from rtrakf_ros.pipeline.models.blueprint import Blueprint
from rtrakf_ros.pipeline.models.inertial.blueprint import InertialBlueprint
from rtrakf_ros.pipeline.models.kinematic import KINEMATIC_MODELS, KinematicBlueprint
from rtrakf_ros.pipeline.models.planar.blueprint import PlanarBlueprint
from rtrakf_ros.pipeline.sensors.differential import as_rates
from rtrakf_ros.pipeline.sensors.kinds import carries_position, has_wheels
from rtrakf_ros.pipeline.settings import SensorSettings, Settings

MODELS = ("matrices", *KINEMATIC_MODELS, "planar", "inertial")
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


def type_of(sensor: SensorSettings) -> str:
    try:
        return full_type_name(sensor.type or "")
    except SettingsError as error:
        raise SettingsError(f"{sensor.key('type')}: {error}") from None


def _moves_with_a_robot(sensor: SensorSettings) -> bool:
    turning = "yaw" if sensor.differential else "yaw_rate"
    return has_wheels(sensor) or turning in MESSAGE_TYPES[type_of(sensor)]


def _completed(sensor: SensorSettings, kind: type[Blueprint], settings: Settings) -> SensorSettings:
    """Fill in the type's full name, the topic, the fields, and what is set for all sensors."""
    type_name = type_of(sensor)
    fields: Sequence[str] = sensor.fields
    if type_name != JOINT_TYPE:
        fields = [name.lower() for name in fields]
    if has_wheels(sensor):
        fields = WHEEL_FIELDS
    elif not fields:
        fields = kind.usual_fields(type_name, settings)
    if not fields or len(set(fields)) < len(fields):
        raise SettingsError(f"{sensor.key('fields')}: name each joint or field to use, once")
    if sensor.differential:
        fields = as_rates(fields)
    topic = sensor.topic or sensor.name
    shared = {name: getattr(settings, name) for name in _INHERITED if getattr(sensor, name) is None}
    sensor = replace(sensor, type=type_name, topic=topic, fields=tuple(fields), **shared)
    if sensor.correlated_error is None:
        return replace(sensor, correlated_error=carries_position(sensor))
    return sensor


def blueprint(name: str, settings: Settings) -> Blueprint:
    """Complete the sensors' parameters, and build the model that they are to serve."""
    kind: type[Blueprint] = PlanarBlueprint if name == "planar" else Blueprint
    kind = KinematicBlueprint if name in KINEMATIC_MODELS else kind
    kind = InertialBlueprint if name == "inertial" else kind
    sensors = [_completed(sensor, kind, settings) for sensor in settings.sensors]
    if name == "planar":
        return PlanarBlueprint(settings, sensors)
    if name == "inertial":
        return InertialBlueprint(settings, sensors)
    settings.refuse(["holonomic"], "is for the planar and inertial models")
    if name in KINEMATIC_MODELS:
        return KinematicBlueprint(settings, sensors, name)
    own = Blueprint(settings, sensors, _own_motion(name))
    own.calibrates = False
    own.try_a_step()
    return own


def _own_motion(path: str) -> MotionModel:
    model: MotionModel = load_model("model", path, MotionModel)
    names = getattr(model, "state_names", ())
    if not names or isinstance(names, str) or len(set(names)) < len(names):
        raise SettingsError(f"model: {type(model).__name__} needs a list of different state_names")
    return model
