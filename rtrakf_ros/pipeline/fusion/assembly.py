"""Put a filter together from the settings: model, sensors, states, noise blocks and engine."""

import numpy as np
from scipy.linalg import block_diag

from rtrakf_ros.pipeline.errors import SettingsError
from rtrakf_ros.pipeline.flow import make_engine
from rtrakf_ros.pipeline.fusion import defaults
from rtrakf_ros.pipeline.fusion.sources import command_sources, sensor_source
from rtrakf_ros.pipeline.messages.geodesy import Datum, LocalFrame, is_on_earth
from rtrakf_ros.pipeline.models.motion import Motion
from rtrakf_ros.pipeline.models.navigator import Parts
from rtrakf_ros.pipeline.quantities import bias_name
from rtrakf_ros.pipeline.sensors import Sensor
from rtrakf_ros.pipeline.settings import Settings

_FOR_MATRICES = (
    "F", "G", "H", "noise_input", "state_size", "measurement_size", "control_size", "state_names",
)  # fmt: skip


class Assembly:
    """Everything about a filter with named sensors that stays the same while it runs."""

    def __init__(self, settings: Settings, model_name: str) -> None:
        if not settings.sensors:
            raise SettingsError(f"sensors: the model {model_name} needs at least one")
        settings.refuse(_FOR_MATRICES, "is for your own matrices, which cannot have `sensors`")
        self.blueprint = blueprint = defaults.blueprint(model_name, settings)
        model = blueprint.model
        names, sensors = list(model.state_names), []
        for one in blueprint.sensors:
            sensors.append(Sensor(one, model.state_names, len(names), blueprint.sensor_model(one)))
            names += [bias_name(one.name, field) for field in one.bias]
        self.sensors = {sensor.name: sensor for sensor in sensors}
        self.state_names = tuple(names)
        self.datum = _datum(settings)
        self.sources = [
            sensor_source(given, sensor.settings, blueprint, self.datum)
            for given, sensor in zip(settings.sensors, sensors, strict=True)
        ] + command_sources(settings)

        x0, P0 = blueprint.prior(sensors)
        sigma = np.concatenate([sensor.bias_sigma for sensor in sensors])
        prior = np.append(x0, 0 * sigma), block_diag(P0, np.diag(sigma**2))
        motion = Motion(model, np.concatenate([0 * x0, *(s.bias_drift for s in sensors)]))
        typical = motion.transition(prior[0], 1.0, None)
        self.noise_input = typical.noise_input
        self.engine = make_engine(
            settings,
            "innovations",
            prior,
            blueprint.noise_blocks(),
            [
                s.noise_block(on_a_robot=blueprint.on_a_robot)
                for s in sensors
                if s.name != blueprint.driver
            ]
            + blueprint.constraint_blocks(),
            [s.name for s in sensors if s.settings.correlated_error and s.name != blueprint.driver],
            typical,
        )
        self.parts = Parts(settings, self.state_names, sensors, motion, self.engine, prior)


def _datum(settings: Settings) -> Datum:
    if settings.datum is None:
        return Datum()
    place = settings.datum.ravel().tolist()
    if len(place) not in (2, 3) or not is_on_earth(place[0], place[1]):
        raise SettingsError("datum: expected latitude, longitude (degrees) and optionally altitude")
    return Datum(LocalFrame(*place))
