"""Put a filter together from the settings: model, sensors, states, noise blocks and engine."""

import numpy as np

from rtrakf_ros.core import DivergenceError
from rtrakf_ros.pipeline.errors import SettingsError
from rtrakf_ros.pipeline.flow import Source, make_engine
from rtrakf_ros.pipeline.fusion import defaults
from rtrakf_ros.pipeline.messages.geodesy import Datum, LocalFrame, is_on_earth
from rtrakf_ros.pipeline.messages.readers import full_type_name, make_reader
from rtrakf_ros.pipeline.models.base import MotionModel
from rtrakf_ros.pipeline.models.motion import Motion, moved
from rtrakf_ros.pipeline.models.planar.model import YAW, Planar, X, Y
from rtrakf_ros.pipeline.models.seeding import KNOWN, absolute_fields, prior, replaced
from rtrakf_ros.pipeline.quantities import bias_name
from rtrakf_ros.pipeline.sensors.sensor import Sensor
from rtrakf_ros.pipeline.settings import Settings
from rtrakf_ros.pipeline.settings.spelling import as_vector
from rtrakf_ros.pipeline.system.pairing import CONTROL

_FOR_MATRICES = (
    "F", "G", "H", "noise_input", "state_size", "measurement_size", "control_size", "state_names",
)  # fmt: skip


class Assembly:
    """Everything about a filter with named sensors that stays the same while it runs."""

    def __init__(self, settings: Settings, model_name: str) -> None:
        if not settings.sensors:
            raise SettingsError(f"sensors: the model {model_name} needs at least one")
        settings.refuse(_FOR_MATRICES, "is for your own matrices, which cannot have `sensors`")
        chosen = [defaults.completed(sensor, model_name, settings) for sensor in settings.sensors]
        model = defaults.motion_model(model_name, settings, chosen)
        _try_model(settings, model)
        names, sensors = list(model.state_names), []
        for one in chosen:
            sensors.append(Sensor(one, model.state_names, first_bias=len(names)))
            names += [bias_name(one.name, field) for field in one.bias]
        self.sensors = {sensor.name: sensor for sensor in sensors}
        self.state_names = tuple(names)
        self.angles = [i for i, name in enumerate(model.state_names) if name in model.angles]
        self.angles += [state for sensor in sensors for state in sensor.angle_biases]
        self.datum = _datum(settings)
        self.sources = self._sources(settings, model)

        x0, P0 = prior(settings, model, sensors)
        self.drift = np.concatenate(
            [np.zeros(len(model.state_names)), *(sensor.bias_drift for sensor in sensors)]
        )
        lost = isinstance(model, Planar) and _starts_without_heading(sensors, P0[YAW, YAW])
        has_speed = any("vx" in s.fields for s in sensors) or settings.control_topic is not None
        self.searches_heading = lost and has_speed
        # Only a gyro can carry the heading through a stop, and so tell reversing from turning.
        has_gyro = any("yaw_rate" in sensor.fields for sensor in sensors)
        self.starts_forward = lost and not has_speed and has_gyro
        self.always_faces_forward = lost and not has_speed and not has_gyro
        if self.searches_heading:
            P0 = replaced(P0, [YAW], np.array([[KNOWN]]))
            self.drift[[X, Y]] = KNOWN  # Keeps a place for what the search adds.
        self.prior = x0, P0
        self.motion = Motion(model, x0, self.drift)
        self.noise_input = self.motion.transition(x0, 1.0, None).noise_input
        self.engine = make_engine(
            settings,
            "innovations",
            self.prior,
            self.motion.blocks(settings),
            [sensor.noise_block(on_a_robot=isinstance(model, Planar)) for sensor in sensors],
            [s.name for s in sensors if s.settings.correlated_error],
            self.noise_input,
        )

    def _sources(self, settings: Settings, model: MotionModel) -> list[Source]:
        sources = [
            self.sensors[given.name].source(given, self.datum, model) for given in settings.sensors
        ]
        if settings.control_topic:
            type_name = full_type_name(settings.control_type)
            reader = make_reader(type_name, ("vx", "vy", "yaw_rate"))
            sources.append(Source(CONTROL, settings.control_topic, type_name, reader))
        return sources


def _starts_without_heading(sensors: list[Sensor], yaw_variance: float) -> bool:
    located = any(defaults.locates(sensor.settings) for sensor in sensors)
    return located and yaw_variance > 1 and not any("yaw" in absolute_fields(s) for s in sensors)


def _datum(settings: Settings) -> Datum:
    if settings.datum is None:
        return Datum()
    place = settings.datum.ravel().tolist()
    if len(place) not in (2, 3) or not is_on_earth(place[0], place[1]):
        raise SettingsError("datum: expected latitude, longitude (degrees) and optionally altitude")
    return Datum(LocalFrame(*place))


def _try_model(settings: Settings, model: MotionModel) -> None:
    """Take a step, so that a user's model fails when it is configured and not on the robot."""
    names = getattr(model, "state_names", ())
    if not names or isinstance(names, str) or len(set(names)) < len(names):
        raise SettingsError(f"model: {type(model).__name__} needs a list of different state_names")
    x = np.zeros(len(names)) if settings.x0 is None else as_vector("x0", settings.x0, len(names))
    try:
        moved(x, model.transition(x, 0.1, None))
    except DivergenceError as error:
        raise SettingsError(f"model: {error}, at the initial state") from None
