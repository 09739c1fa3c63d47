"""Put a filter together from the settings: model, sensors, states, noise blocks and engine."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from rtrakf_ros.pipeline.calibration.constants import Constants, HiddenStates
from rtrakf_ros.pipeline.calibration.delay_mount import Placement
from rtrakf_ros.pipeline.calibration.drift import Drift
from rtrakf_ros.pipeline.calibration.frame_drift import drift_of
from rtrakf_ros.pipeline.calibration.priors import has_slow_states, priors
from rtrakf_ros.pipeline.calibration.proof import Proof
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.calibration.slow_error import LastingFloor, SlowTerms
from rtrakf_ros.pipeline.errors import SettingsError
from rtrakf_ros.pipeline.flow import Source, make_engine
from rtrakf_ros.pipeline.fusion import defaults
from rtrakf_ros.pipeline.geometry import rotation_from_angles
from rtrakf_ros.pipeline.measurements import Measurement, reference_of
from rtrakf_ros.pipeline.measurements.reading import full_type_name, make_reader
from rtrakf_ros.pipeline.messages.geodesy import Datum, LocalFrame, is_on_earth
from rtrakf_ros.pipeline.messages.readers import Context
from rtrakf_ros.pipeline.models.run import CREEP, Motion, Parts
from rtrakf_ros.pipeline.quantities import POSITION, bias_name
from rtrakf_ros.pipeline.settings import Settings
from rtrakf_ros.pipeline.startup.seeding import replaced
from rtrakf_ros.pipeline.system.pairing import CONTROL

_FOR_MATRICES = (
    "F", "G", "H", "A", "B", "D", "noise_input", "state_size", "measurement_size", "control_size",
    "state_names",
)  # fmt: skip


class Assembly:
    """Everything about a filter with named sensors that stays the same while it runs."""

    def __init__(self, settings: Settings, model_name: str) -> None:
        if not settings.sensors:
            raise SettingsError(f"sensors: the model {model_name} needs at least one")
        settings.refuse(_FOR_MATRICES, "is for your own matrices, which cannot have `sensors`")
        if settings.estimator == "combined":
            raise SettingsError(
                "estimator: combined is for your own matrices, which cannot have `sensors`; "
                "leave it unset, or use innovations"
            )
        self.setup = setup = defaults.model_setup(model_name, settings)
        model = setup.model
        of_kinds = {name: state for one in setup.sensors for name, state in one.states.items()}
        added = {name: state for name, state in of_kinds.items() if name not in model.state_names}
        names, sensors = [*model.state_names, *added], []
        for one in setup.sensors:
            sensors.append(Sensor(one, model.state_names, len(names)))
            names += [bias_name(one.name, field) for field in one.bias]
        self.sensors = {sensor.name: sensor for sensor in sensors}
        self.state_names = tuple(names)
        self.datum = _datum(settings)
        process = setup.noise_blocks()
        own_axes = sum(len(np.atleast_1d(np.asarray(block.guess))) for block in process)
        self.hidden = hidden = HiddenStates(len(names), own_axes)
        self.drifts: dict[str, Drift] = {}
        for sensor in sensors:
            self._equip(sensor)
        self._measure_skid_by_the_gyro()
        setup.reserve(sensors, hidden)
        self.sources = [self._source(s, s.measurement) for s in sensors] + _command_sources(
            settings
        )

        x0, P0 = setup.prior(sensors)
        _, own_sigma, _, initial = zip(*added.values(), strict=True) if added else [()] * 4
        start = np.concatenate(
            [x0, initial, *(s.bias_start for s in sensors), np.zeros(len(hidden.sigma))]
        )
        sigma = np.concatenate(
            [own_sigma, *(sensor.bias_sigma for sensor in sensors), hidden.sigma]
        )
        wander = [of_kinds[n].drift if n in of_kinds else 0.0 for n in (*model.state_names, *added)]
        drift = np.concatenate([wander, *(sensor.bias_drift for sensor in sensors), hidden.drift])
        prior = start, block_diag(P0, np.diag(sigma**2))
        motion = Motion(model, drift, (own_axes, hidden.axes), self._reference_scales())
        typical = motion.transition(start, 1.0, None)
        self.noise_input = typical.noise_input
        typical = typical._replace(known=np.full(len(start), CREEP))
        measuring = [sensor for sensor in sensors if sensor.name != setup.driver]
        self.engine = make_engine(
            settings,
            "innovations",
            prior,
            process + hidden.blocks,
            [sensor.noise_block(on_a_robot=setup.on_a_robot) for sensor in measuring]
            + setup.constraint_blocks(),
            [s.name for s in measuring if s.measurement.correlated_error and not s.slow],
            typical,
            len(hidden.sigma),
        )
        position = [names.index(axis) for axis in POSITION if axis in names]
        proof = Proof(sensors, position, setup.constants)
        self.parts = Parts(settings, self.state_names, sensors, motion, self.engine, prior, proof)
        self.lasting = LastingFloor(((s.measurement, s.slow) for s in sensors), names)

    def _equip(self, sensor: Sensor) -> None:
        """Give a sensor its hidden states, and put it at its mount."""
        setup, one = self.setup, sensor.measurement
        constants = Constants(one, priors(one, setup), self.hidden)
        slow = SlowTerms(one, self.hidden) if has_slow_states(one, setup) else None
        is_delayed = constants.delay is not None or bool(
            one.delay and one.locates and setup.is_aided(one)
        )
        sensor.equip(
            constants,
            slow,
            Placement(
                setup.kinematics_for(one), self.state_names, constants, is_delayed=is_delayed
            ),
        )
        setup.mount(sensor, one)
        if drift := drift_of(sensor, self.state_names, self.hidden, setup):
            self.drifts[sensor.name] = drift

    def _source(self, sensor: Sensor, one: Measurement) -> Source:
        """Build a sensor's source. Its delay is taken off its stamps, unless it is looked up."""
        assert one.topic
        assert one.type
        rotation = rotation_from_angles(*one.mount_angles) if any(one.mount_angles) else None
        context = Context(
            rotation, self.datum, not self.setup.body_velocity, sensor.wants_covariance
        )
        try:
            reader = self.setup.reader(one, context)
        except SettingsError as error:
            raise SettingsError(f"sensors.{one.name}: {error}") from None
        return Source(
            one.name, one.topic, one.type, reader, one.name, one.fields,
            one.frame_id and one.frame_id.lstrip("/"), one.timeout, one.only_at_rest,
            0.0 if sensor.placement.is_delayed else one.delay,
        )  # fmt: skip

    def mount(self, name: str, mount: Sequence[float]) -> Source:
        """Give a sensor a mount that has been measured, and return its new source."""
        sensor, place = self.sensors[name], list(self.sensors).index(name)
        settings = replace(sensor.measurement, mount=np.array(mount, dtype=np.float64))
        source = self._source(sensor, settings)
        self.setup.mount(sensor, settings)
        sensor.measurement, self.sources[place] = settings, source
        if states := list(sensor.constants.mount.values()):
            sensor.constants.priors = priors(settings, self.setup)
            self.parts.proof.refresh()
            known = np.diag(np.square(list(sensor.constants.priors.mount.values())))
            self.parts.prior[1][np.ix_(states, states)] = known
            x = self.engine.x.copy()
            x[states] = 0.0
            self.engine.reset_state(x, replaced(self.engine.P, states, known))
        return source

    def _measure_skid_by_the_gyro(self) -> None:
        """Compare the wheels' turns with what the gyro reads, so that they cannot bend it."""
        first = reference_of("yaw_rate", self.setup.sensors)
        if first is None or not first.is_gyro or self.setup.driver:
            return
        gyro = self.sensors[first.name]
        turns = gyro.measures.index("yaw_rate")
        scale, bias = gyro.constants.scale.get(turns), gyro.adding_to(turns)
        for wheels in self.sensors.values():
            if "yaw_rate" in wheels.measures and not wheels.measurement.is_gyro:
                row, constants = wheels.measures.index("yaw_rate"), wheels.constants
                if scale is not None and row not in wheels.resting_rows:
                    constants.factors.insert(0, (row, scale, 0.0))
                if constants.priors.skids and row in constants.offset:
                    constants.shared += [(row, state) for state in bias]

    def _reference_scales(self) -> dict[int, int]:
        scales = {}
        for state, name in enumerate(self.setup.model.state_names):
            if self.setup.driver is None and (first := reference_of(name, self.setup.sensors)):
                scale = self.sensors[first.name].constants.scale.get(first.measures.index(name))
                if scale is not None:
                    scales[state] = scale
        return scales


def _command_sources(settings: Settings) -> list[Source]:
    """Return the velocity command, if there is one."""
    if not settings.control_topic:
        return []
    type_name = full_type_name(settings.control_type)
    reader = make_reader(type_name, ("vx", "vy", "yaw_rate"))
    return [Source(CONTROL, settings.control_topic, type_name, reader)]


def _datum(settings: Settings) -> Datum:
    if settings.datum is None:
        return Datum()
    place = settings.datum.ravel().tolist()
    if len(place) not in (2, 3) or not is_on_earth(place[0], place[1]):
        raise SettingsError("datum: expected latitude, longitude (degrees) and optionally altitude")
    return Datum(LocalFrame(*place))
