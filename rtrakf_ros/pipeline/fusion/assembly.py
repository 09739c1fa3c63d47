"""Put a filter together from the settings: model, sensors, states, noise blocks and engine."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from rtrakf_ros.pipeline.errors import SettingsError
from rtrakf_ros.pipeline.flow import Source, make_engine
from rtrakf_ros.pipeline.fusion import defaults
from rtrakf_ros.pipeline.fusion.priors import has_slow_states, priors
from rtrakf_ros.pipeline.fusion.sources import command_sources, sensor_source
from rtrakf_ros.pipeline.messages.geodesy import Datum, LocalFrame, is_on_earth
from rtrakf_ros.pipeline.messages.readers import Context
from rtrakf_ros.pipeline.models.blueprint import Blueprint
from rtrakf_ros.pipeline.models.motion import CREEP, Motion
from rtrakf_ros.pipeline.models.navigator import Parts
from rtrakf_ros.pipeline.models.seeding import replaced
from rtrakf_ros.pipeline.quantities import bias_name
from rtrakf_ros.pipeline.sensors import Sensor
from rtrakf_ros.pipeline.sensors.calibration import Constants
from rtrakf_ros.pipeline.sensors.hidden import HiddenStates
from rtrakf_ros.pipeline.sensors.history import History
from rtrakf_ros.pipeline.sensors.kinds import Description, is_gyro, reference_of
from rtrakf_ros.pipeline.sensors.slow_error import SlowTerms
from rtrakf_ros.pipeline.settings import SensorSettings, Settings

LONGEST_DELAY = 2.0
"""How much of the past (s) is kept for a delay to be learned in."""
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
        process = blueprint.noise_blocks()
        own_axes = sum(len(np.atleast_1d(np.asarray(block.guess))) for block in process)
        self.hidden = hidden = HiddenStates(len(names), own_axes)
        self.history = _equip(sensors, blueprint, hidden)
        self._measure_skid_by_the_gyro()
        blueprint.reserve(sensors, hidden)
        self.sources = [
            self.source(given, sensor.settings)
            for given, sensor in zip(settings.sensors, sensors, strict=True)
        ] + command_sources(settings)

        x0, P0 = blueprint.prior(sensors)
        start = np.concatenate([x0, *(s.bias_start for s in sensors), np.zeros(len(hidden.sigma))])
        sigma = np.concatenate([*(sensor.bias_sigma for sensor in sensors), hidden.sigma])
        drift = np.concatenate([0 * x0, *(sensor.bias_drift for sensor in sensors), hidden.drift])
        prior = start, block_diag(P0, np.diag(sigma**2))
        motion = Motion(model, drift, (own_axes, hidden.axes), self._reference_scales())
        typical = motion.transition(start, 1.0, None)
        self.noise_input = typical.noise_input
        typical = typical._replace(known=np.full(len(start), CREEP))
        measuring = [sensor for sensor in sensors if sensor.name != blueprint.driver]
        self.engine = make_engine(
            settings,
            "innovations",
            prior,
            process + hidden.blocks,
            [sensor.noise_block(on_a_robot=blueprint.on_a_robot) for sensor in measuring]
            + blueprint.constraint_blocks(),
            [s.name for s in measuring if s.settings.correlated_error and not s.slow],
            typical,
            len(hidden.sigma),
        )
        self.parts = Parts(settings, self.state_names, sensors, motion, self.engine, prior)

    def source(self, given: SensorSettings, settings: Description) -> Source:
        """Build a sensor's source. Its delay is taken off its stamps, unless it is looked up."""
        sensor = self.sensors[settings.name]
        context = Context(datum=self.datum, wants_covariance=sensor.wants_covariance)
        source = sensor_source(given, settings, self.blueprint, context)
        return source._replace(delay=0.0 if sensor.history else settings.delay)

    def mount(self, name: str, mount: Sequence[float]) -> Source:
        """Give a sensor a mount that has been measured, and return its new source."""
        sensor, place = self.sensors[name], list(self.sensors).index(name)
        settings = replace(sensor.settings, mount=np.array(mount, dtype=np.float64))
        source = self.source(self.parts.settings.sensors[place], settings)
        sensor.mount(settings, self.blueprint.sensor_model(settings))
        self.sources[place] = source
        if states := list(sensor.constants.mount.values()):
            sensor.constants.priors = priors(settings, self.blueprint)
            known = np.diag(np.square(list(sensor.constants.priors.mount.values())))
            self.parts.prior[1][np.ix_(states, states)] = known
            x = self.engine.x.copy()
            x[states] = 0.0
            self.engine.reset_state(x, replaced(self.engine.P, states, known))
        return source

    def _measure_skid_by_the_gyro(self) -> None:
        """Compare the wheels' turns with what the gyro reads, so that they cannot bend it."""
        first = reference_of("yaw_rate", self.blueprint.sensors)
        if first is None or not is_gyro(first) or self.blueprint.driver:
            return
        gyro = self.sensors[first.name]
        turns = gyro.measures.index("yaw_rate")
        scale, bias = gyro.constants.scale.get(turns), gyro.adding_to(turns)
        for wheels in self.sensors.values():
            if "yaw_rate" in wheels.measures and not is_gyro(wheels.settings):
                row, constants = wheels.measures.index("yaw_rate"), wheels.constants
                if scale is not None and row not in wheels.resting_rows:
                    constants.factors.insert(0, (row, scale, 0.0))
                if constants.priors.skids and row in constants.offset:
                    constants.shared += [(row, state) for state in bias]

    def _reference_scales(self) -> dict[int, int]:
        scales = {}
        for state, name in enumerate(self.blueprint.model.state_names):
            if self.blueprint.driver is None and (
                first := reference_of(name, self.blueprint.sensors)
            ):
                scale = self.sensors[first.name].constants.scale.get(first.measures.index(name))
                if scale is not None:
                    scales[state] = scale
        return scales


def _equip(sensors: Sequence[Sensor], blueprint: Blueprint, hidden: HiddenStates) -> History | None:
    """Give each sensor its hidden states, and return the history if any has a delay in it."""
    history = History(max(abs(sensor.settings.delay) for sensor in sensors) + LONGEST_DELAY)
    for sensor in sensors:
        settings = sensor.settings
        constants = Constants(settings, priors(settings, blueprint), hidden)
        slow = SlowTerms(settings, hidden) if has_slow_states(settings, blueprint) else None
        given = settings.delay and settings.locates and blueprint.is_aided(settings)
        sensor.equip(constants, slow, history if given or constants.delay is not None else None)
    return history if any(sensor.history for sensor in sensors) else None


def _datum(settings: Settings) -> Datum:
    if settings.datum is None:
        return Datum()
    place = settings.datum.ravel().tolist()
    if len(place) not in (2, 3) or not is_on_earth(place[0], place[1]):
        raise SettingsError("datum: expected latitude, longitude (degrees) and optionally altitude")
    return Datum(LocalFrame(*place))
