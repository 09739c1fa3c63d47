"""How the inertial model is put together with its sensors."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rtrakf_ros.core import Matrix, NoiseBlock, Vector
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.calibration.constants import HiddenStates
from rtrakf_ros.pipeline.calibration.disturbance import Disturbance
from rtrakf_ros.pipeline.calibration.sensor import ROBOT_FLOOR, Sensor
from rtrakf_ros.pipeline.errors import SettingsError
from rtrakf_ros.pipeline.measurements import Measurement
from rtrakf_ros.pipeline.measurements.body import ATTITUDE, VELOCITY
from rtrakf_ros.pipeline.measurements.reading import MESSAGE_TYPES
from rtrakf_ros.pipeline.messages.readers import FIX_TYPE, IMU_TYPE, Context, ImuReader, Reader
from rtrakf_ros.pipeline.models.inertial.constraints import (
    TRAVEL_SIGMA,
    TRAVEL_STATES,
    constraint_blocks,
)
from rtrakf_ros.pipeline.models.inertial.initialisation import FIRST_SPEED, LEVEL_SIGMA, places
from rtrakf_ros.pipeline.models.inertial.model import BIAS_SIGMA, IMU_FIELDS, Inertial
from rtrakf_ros.pipeline.models.inertial.noise import ImuNoise
from rtrakf_ros.pipeline.models.inertial.run import InertialRun
from rtrakf_ros.pipeline.models.inertial.strapdown import BIASES, YAW
from rtrakf_ros.pipeline.models.run import ModelRun, Parts
from rtrakf_ros.pipeline.models.setup import ModelSetup
from rtrakf_ros.pipeline.settings import Settings
from rtrakf_ros.pipeline.settings.spelling import as_covariance, as_vector
from rtrakf_ros.pipeline.startup.heading import START_SIGMA
from rtrakf_ros.pipeline.startup.seeding import KNOWN, WIDE

# Each is for the accelerometer and then the gyro, in SI units.
WHITE_NOISE = np.repeat([0.02, 0.003], 3)
"""On a real body, with its vibration: ten times a data sheet's figure."""
CAUTIOUS_NOISE = np.repeat([0.02, 0.01], 3)
"""Too large a guess is safe, and the quicker to correct. But GNSS and ranges are slow to do so."""
CONFIDENCE = np.repeat([1.0, 0.25], 3)
"""What that guess counts for. Gyros on real bodies differ from it by a factor of ten."""
LEAST_NOISE = np.repeat([1e-4, 1e-5], 3)
MOST_NOISE = np.repeat([3.0, 0.2], 3)
"""With more, the attitude would be lost between measurements, and nothing could bring it back."""
BIAS_WALK = np.repeat([1e-3, 1e-4], 3)
LOCAL_SIGMA = 0.2
"""The first guess for cameras, lasers and radio (m). The heading cannot show until it is near."""
LASTING = 600.0
"""The time constant (s) of the error that a sensor claims, where no speed is measured."""
MULTIPATH = 0.7
"""The least slow error of a range, in units of its accuracy. At rest none of it shows."""
GIVEN_SIGMA = 1.0, 0.3
"""How good an initial position (m) and attitude (rad) are, where P0 does not say."""


class InertialSetup(ModelSetup):
    """The IMU drives. Its white noise is learned, and Q holds the walks of its biases."""

    model: Inertial
    driver: str

    def __init__(self, settings: Settings, sensors: Sequence[Measurement]) -> None:
        settings.refuse(["control_topic"], "needs the planar model or your own")
        if settings.dimensions not in (None, 3):
            raise SettingsError("dimensions: the inertial model has 3")
        self._imu = _driver(settings, sensors)
        self.driver = self._imu.name
        bare = replace(self._imu, bias=(), bias_sigma=None, bias_drift=None)
        sensors = [bare if one.name == self.driver else _aid(one, self._imu) for one in sensors]
        # The states go by the fields' names alone, so that a parameter file always has the same.
        self._wheeled = settings.holonomic is False or (
            settings.holonomic is None
            and any("vx" in one.nominal and not {*q.VELOCITY} <= {*one.nominal} for one in sensors)
        )
        self._states = {
            name: state
            for one in sensors
            for kind in one.kinds
            for name, state in one.states_of(kind).items()
        }
        model = Inertial(self.driver, [*self._states, *(TRAVEL_STATES if self._wheeled else ())])
        super().__init__(settings, sensors, model, model)
        self._aids = [one for one in self.sensors if one.name != self.driver]

    @classmethod
    def usual_fields(cls, type_name: str, settings: Settings) -> Sequence[str]:
        if type_name == IMU_TYPE:
            return IMU_FIELDS
        # An Odometry's pose drifts without bound, so its velocity is the measurement.
        return q.VELOCITY if "vx" in MESSAGE_TYPES[type_name] else MESSAGE_TYPES[type_name]

    def mount(self, sensor: Sensor, measurement: Measurement) -> None:
        if sensor.name == self.driver:
            self.model.mount(measurement.lever, measurement.mount_angles)
        super().mount(sensor, measurement)

    def reader(self, sensor: Measurement, context: Context) -> Reader:
        return ImuReader() if sensor.name == self.driver else super().reader(sensor, context)

    def _typical_noise(self) -> Vector:
        by_radio = any(
            one.type == FIX_TYPE or one.beacon is not None or one.ranges for one in self._aids
        )
        variances: Vector = np.square(WHITE_NOISE if by_radio else CAUTIOUS_NOISE)
        return variances

    def noise_blocks(self) -> list[NoiseBlock]:
        settings, imu = self.settings, self._imu
        walks = _per_axis(imu, "bias_drift", BIAS_WALK)
        walk = as_covariance("Q0", settings.Q0, np.maximum(walks, 1e-12) ** 2)
        white = as_covariance(imu.key("R0"), imu.R0, self._typical_noise())
        floor = _per_axis(imu, "r_floor", LEAST_NOISE**2)
        axes, kind = self.model.noise_axes, imu.r_structure or "diagonal"
        guessed = kind == "diagonal" and imu.R0 is None
        learning: dict[str, Any] = {
            "retroactive": kind != "full",
            "confidence": CONFIDENCE if guessed else 1.0,
        }
        return [
            NoiseBlock("Q", walk, settings.q_structure or "fixed", settings.q_floor, axes),
            NoiseBlock(imu.name, white, kind, floor, IMU_FIELDS, MOST_NOISE**2, **learning),
        ]

    def constraint_blocks(self) -> list[NoiseBlock]:
        return constraint_blocks(wheeled=self._wheeled)

    def noise_units(self) -> dict[str, tuple[str, ...]]:
        units = [q.unit(field) for field in IMU_FIELDS]
        return {
            "Q": tuple(f"{unit}/√s" for unit in units),
            self.driver: tuple(f"{unit}/√Hz" for unit in units),
        }

    def prior(self, sensors: Sequence[Sensor]) -> tuple[Vector, Matrix]:
        """`x0` and `P0` are in the published form, and may end after the pose or the velocity."""
        settings, names = self.settings, self.model.state_names
        x, sigma = np.zeros(len(names)), np.ones(len(names))
        for axis, name in enumerate(q.POSITION):
            located = any(
                one.ranges or name in one.measures or (one.model and one.may_locate)
                for one in self._aids
            )
            sigma[axis] = (WIDE if located else KNOWN) ** 0.5
        sigma[ATTITUDE], sigma[VELOCITY] = LEVEL_SIGMA, FIRST_SPEED
        turns = any(
            places(one)
            or "yaw" in one.measures
            or one.reads_world_vector
            or {"x", "y", "yaw"} & one.undeclared.depends_on
            for one in self._aids
        )
        sigma[YAW] = START_SIGMA if turns else 1e-3
        sigma[BIASES] = _per_axis(self._imu, "bias_sigma", BIAS_SIGMA)
        sigma[[names.index(name) for name in TRAVEL_STATES if name in names]] = TRAVEL_SIGMA
        for name, state in self._states.items():
            x[names.index(name)], sigma[names.index(name)] = state.initial, state.sigma
        size = len(names)
        if settings.x0 is not None:
            size = settings.x0.size if settings.x0.size in (6, 9) else size
            x[:size] = as_vector("x0", settings.x0, size)
            sigma[:6] = np.minimum(sigma[:6], np.repeat(GIVEN_SIGMA, 3))
        P = np.diag(sigma**2)
        P[:size, :size] = as_covariance("P0", settings.P0, sigma[:size] ** 2)
        return self.model.from_published(x, P)

    def reserve(self, sensors: Sequence[Sensor], hidden: HiddenStates) -> None:
        """An IMU drifts too fast to tell a sensor's slow error from motion by itself."""
        has_speed = any(sensor.measurement.gives("vx") for sensor in sensors)
        for sensor in sensors:
            if sensor.measurement.reads_world_vector and self.calibrates:
                self.model.disturbances[sensor.name] = Disturbance(sensor, hidden)
            if sensor.slow and not has_speed:
                sensor.slow.time_constants = (LASTING, sensor.slow.time_constants[1])
            if sensor.slow and sensor.measurement.ranges:
                hidden.blocks = [
                    replace(block, floor=MULTIPATH**2)
                    if block.name.startswith(f"{sensor.name}.")
                    else block
                    for block in hidden.blocks
                ]

    def is_aided(self, sensor: Measurement) -> bool:
        return sensor.name != self.driver

    def begin(self, parts: Parts, hindsight: Any = None) -> ModelRun:
        imu, typical = self._imu, self._typical_noise()
        given = None if imu.R0 is None else as_covariance(imu.key("R0"), imu.R0, typical).diagonal()
        noise = ImuNoise(self.driver, typical, given)
        return InertialRun(parts, self.model, self.driver, hindsight, noise)


def _driver(settings: Settings, sensors: Sequence[Measurement]) -> Measurement:
    """Return the IMU with only its own noise: what is set for all sensors has other units."""
    imus = [one for one in sensors if one.type == IMU_TYPE and {*one.nominal} & {*q.ACCELERATION}]
    imus = [one for one in imus if one.model is None] or imus
    if len(imus) != 1:
        found = " and ".join(one.name for one in imus) or "none"
        raise SettingsError(
            "sensors: the inertial model needs one Imu with its usual fields to drive it, and has "
            f"{found}. Any other Imu takes `fields: roll pitch yaw`, or some of the rates"
        )
    imu = imus[0]
    if {*imu.fields} != {*IMU_FIELDS}:
        raise SettingsError(
            f"{imu.key('fields')}: the IMU that drives the model reads {' '.join(IMU_FIELDS)}. For "
            "its orientation, add a second sensor on the same topic with `fields: roll pitch yaw`"
        )
    given = next(one for one in settings.sensors if one.name == imu.name)
    own = {name: getattr(given, name) for name in ("R0", "r_structure", "r_floor")}
    rows = [imu.fields.index(name) for name in IMU_FIELDS]
    own |= {
        name: tuple(getattr(imu, name)[row] for row in rows)
        for name in ("fields", "kinds", "declared")
    }
    return replace(imu, covariance="ignore", model=None, **own)


def _per_axis(imu: Measurement, parameter: str, usual: Vector) -> Vector:
    spelled = getattr(imu, parameter)
    return usual if spelled is None else as_vector(imu.key(parameter), spelled, len(usual))


def _aid(sensor: Measurement, imu: Measurement) -> Measurement:
    """Fill in what a sensor needs in this model, where the parameters are silent."""
    usual: dict[str, Any] = {}
    if {*sensor.nominal} & {*q.TWIST}:
        usual["r_floor"] = ROBOT_FLOOR
    if sensor.carries_position and sensor.type != FIX_TYPE and sensor.covariance != "scale":
        usual["R0"] = [min(field.sigma, LOCAL_SIGMA) ** 2 for field in sensor.declared]
    for kind in sensor.kinds:
        usual |= kind.beside_an_imu()
    sensor = replace(sensor, bias=usual.pop("bias", sensor.bias))
    is_unplaced = sensor.carries_position and sensor.mount is None and not sensor.has_sensor_model
    if is_unplaced and any(imu.lever):
        sensor = replace(sensor, calibrate=sensor.calibrate or ("delay", "scale", "offset"))
    accuracy = np.array(usual.get("accuracy", 0.0)) if sensor.accuracy is None else sensor.accuracy
    if sensor.covariance != "scale" and accuracy.min() > 0:
        usual["R0"] = as_vector(sensor.key("accuracy"), accuracy, len(sensor.fields)) ** 2
    usual = {name: np.array(usual[name]) for name in usual if getattr(sensor, name) is None}
    return replace(sensor, **usual)
