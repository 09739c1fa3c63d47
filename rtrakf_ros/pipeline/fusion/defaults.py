"""What is chosen for the user where the parameters are silent: fields, and the model."""

from dataclasses import replace

from rtrakf_ros.pipeline.errors import SettingsError, suggestion
from rtrakf_ros.pipeline.frames.tree import TF_TOPIC
from rtrakf_ros.pipeline.measurements import Measurement
from rtrakf_ros.pipeline.measurements.selection import describe, measures_turns
from rtrakf_ros.pipeline.messages.readers import TRANSFORM_TYPES
from rtrakf_ros.pipeline.models.base import MotionModel, load_model
from rtrakf_ros.pipeline.models.inertial.setup import InertialSetup
from rtrakf_ros.pipeline.models.kinematic import KINEMATIC_MODELS, KinematicSetup
from rtrakf_ros.pipeline.models.planar.setup import PlanarSetup
from rtrakf_ros.pipeline.models.setup import ModelSetup
from rtrakf_ros.pipeline.models.spatial.setup import SpatialSetup
from rtrakf_ros.pipeline.settings import SensorSettings, Settings

MODELS = ("matrices", *KINEMATIC_MODELS, "planar", "spatial", "inertial")
_INHERITED = ("R0", "r_structure", "r_floor", "correlated_error")


def model_name(settings: Settings) -> str:
    """Return the model that was asked for, or else the one that suits the sensors."""
    name = settings.model
    if name is None and not settings.sensors:
        return "matrices"
    if name is None and any(sensor.water_density for sensor in settings.sensors):
        return "spatial"
    if name is None:
        on_a_robot = any(measures_turns(sensor) for sensor in settings.sensors)
        return "planar" if on_a_robot or settings.control_topic else "constant_velocity"
    if ":" in name:
        return name
    if name.lower() not in MODELS:
        hint = suggestion(name, MODELS) or f"; use {', '.join(MODELS)} or package.module:Class"
        raise SettingsError(f"model: unknown model '{name}'{hint}")
    return name.lower()


def _completed(sensor: SensorSettings, kind: type[ModelSetup], settings: Settings) -> Measurement:
    """Fill in the topic and what is set for all sensors, and find what the sensor measures."""
    shared = {name: getattr(settings, name) for name in _INHERITED if getattr(sensor, name) is None}
    described = describe(
        replace(sensor, **shared), lambda type_name: kind.usual_fields(type_name, settings)
    )
    usual_topic = TF_TOPIC if described.type == TRANSFORM_TYPES[0] else sensor.name
    described = replace(described, topic=sensor.topic or usual_topic)
    if described.correlated_error is None and described.carries_position:
        return replace(described, correlated_error=True)
    return described


def model_setup(name: str, settings: Settings) -> ModelSetup:
    """Complete the sensors' parameters, and build the model that they are to serve."""
    kind: type[ModelSetup] = PlanarSetup if name == "planar" else ModelSetup
    kind = KinematicSetup if name in KINEMATIC_MODELS else kind
    kind = InertialSetup if name == "inertial" else kind
    kind = SpatialSetup if name == "spatial" else kind
    sensors = [_completed(sensor, kind, settings) for sensor in settings.sensors]
    if name == "planar":
        return PlanarSetup(settings, sensors)
    if name == "inertial":
        return InertialSetup(settings, sensors)
    if name == "spatial":
        return SpatialSetup(settings, sensors)
    settings.refuse(["holonomic"], "is for the planar, spatial and inertial models")
    if name in KINEMATIC_MODELS:
        return KinematicSetup(settings, sensors, name)
    own = ModelSetup(settings, sensors, _own_motion(name))
    own.calibrates = False
    own.try_a_step()
    return own


def _own_motion(path: str) -> MotionModel:
    model: MotionModel = load_model("model", path, MotionModel)
    names = getattr(model, "state_names", ())
    if not names or isinstance(names, str) or len(set(names)) < len(names):
        raise SettingsError(f"model: {type(model).__name__} needs a list of different state_names")
    return model
