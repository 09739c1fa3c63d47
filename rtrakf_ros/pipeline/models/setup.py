"""What a model decides about the filter that is built around it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rtrakf_ros.core import DivergenceError, Matrix, NoiseBlock, Vector
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.calibration.constants import HiddenStates
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.errors import SettingsError
from rtrakf_ros.pipeline.geometry import UNKNOWN_ANGLE_VARIANCE
from rtrakf_ros.pipeline.measurements import Kinematics, Measurement
from rtrakf_ros.pipeline.measurements.body import NamedStates
from rtrakf_ros.pipeline.measurements.reading import MESSAGE_TYPES
from rtrakf_ros.pipeline.messages.readers import IMU_TYPE, QUATERNION_TYPE, Context, Reader
from rtrakf_ros.pipeline.models.base import MotionModel
from rtrakf_ros.pipeline.models.run import ModelRun, Parts, moved
from rtrakf_ros.pipeline.settings import Settings
from rtrakf_ros.pipeline.settings.spelling import as_covariance, as_vector
from rtrakf_ros.pipeline.startup.seeding import KNOWN, WIDE, WIDE_RATE


class ModelSetup:
    """As it stands it serves a user's own model. Each built-in model derives its own."""

    body_velocity = True
    """Whether the velocities among the states are in the robot's frame, or in the world's."""
    driver: str | None = None
    """The sensor whose readings move the state. Its noise is one of `noise_blocks`, by its name."""
    on_a_robot = False
    """Whether sensors that read exactly zero at rest are to be expected."""

    def __init__(
        self,
        settings: Settings,
        sensors: Sequence[Measurement],
        model: MotionModel,
        kinematics: Kinematics | None = None,
    ) -> None:
        self.settings, self.model = settings, model
        self.kinematics = kinematics or NamedStates(model.state_names)
        self.sensors = [s if s.name == self.driver else s.within(self.kinematics) for s in sensors]
        self.calibrates = settings.estimator != "differences"
        self.constants: dict[int, float] = {}
        """The hidden states of the model's own constants, with their prior standard deviations."""

    @classmethod
    def usual_fields(cls, type_name: str, settings: Settings) -> Sequence[str]:
        """Return what to read from a type of message where the parameters do not say."""
        available = MESSAGE_TYPES[type_name]
        if {*available}.isdisjoint(q.POSE + q.TWIST):
            return available
        if type_name == QUATERNION_TYPE:
            return ("yaw",)
        if type_name == IMU_TYPE:  # An Imu's yaw is often neither absolute nor counted from east.
            return ("yaw_rate",)
        # An Odometry's pose drifts without bound, so its velocities are the measurement.
        usual = ("vx", "vy", "yaw_rate") if "vx" in available else ("x", "y", "yaw")
        return [name for name in usual if name in available]

    def try_a_step(self) -> None:
        """Let a user's model fail when it is configured, and not on the robot."""
        x = self._given_state()
        try:
            moved(x, self.model.transition(x, 0.1, None))
        except DivergenceError as error:
            raise SettingsError(f"model: {error}, at the initial state") from None

    def kinematics_for(self, sensor: Measurement) -> Kinematics:
        """A built-in velocity is read in the model's axes. A user's kind is given its own."""
        if (sensor.own_kind or sensor.reference == "world") and not self.body_velocity:
            return NamedStates(self.model.state_names, body_velocity=False)
        return self.kinematics

    def mount(self, sensor: Sensor, measurement: Measurement) -> None:
        """Put a sensor at the mount that its parameters give, or raise SettingsError."""
        sensor.placement.mount(measurement)

    def reader(self, sensor: Measurement, context: Context) -> Reader:
        return sensor.reader(context)

    def noise_blocks(self) -> list[NoiseBlock]:
        """Return the blocks that `noise_input` weighs, in its order. The first is Q."""
        model, settings, k = self.model, self.settings, len(self.model.noise_axes)
        usual = as_vector("noise_guess", np.array(model.noise_guess, dtype=np.float64), k)
        try:
            guess = as_covariance("Q0", settings.Q0, usual)
        except SettingsError as error:
            raise SettingsError(f"{error}; its axes are {' '.join(model.noise_axes)}") from None
        floor = np.array(model.noise_floor) if settings.q_floor is None else settings.q_floor
        structure = settings.q_structure or "diagonal"
        return [NoiseBlock("Q", guess, structure, as_vector("q_floor", floor, k), model.noise_axes)]

    def constraint_blocks(self) -> list[NoiseBlock]:
        """Return the noise of any observation that the model makes up, such as of gravity."""
        return []

    def noise_units(self) -> dict[str, tuple[str, ...]]:
        """Return the unit of each axis's standard deviation, for each of `noise_blocks`."""
        return {"Q": tuple(map(q.density_unit, self.model.noise_axes))}

    def prior(self, sensors: Sequence[Sensor]) -> tuple[Vector, Matrix]:
        """Return the model's own states before any measurement, and their covariance."""
        usual = np.array([self._variance(name, sensors) for name in self.model.state_names])
        return self._given_state(), as_covariance("P0", self.settings.P0, usual)

    def is_aided(self, sensor: Measurement) -> bool:
        """Whether other sensors tell how this one moves, and so reveal its delay and slow error."""
        return False

    def reserve(self, sensors: Sequence[Sensor], hidden: HiddenStates) -> None:
        """Add any hidden states that the model needs."""

    def begin(self, parts: Parts, hindsight: Any = None) -> ModelRun:
        """Begin a run. `hindsight` is that of an earlier run through the same recording."""
        return ModelRun(parts)

    def _given_state(self) -> Vector:
        x0, n = self.settings.x0, len(self.model.state_names)
        return np.zeros(n) if x0 is None else as_vector("x0", x0, n)

    def _variance(self, name: str, sensors: Sequence[Sensor]) -> float:
        if name not in q.POSE:
            return WIDE_RATE
        given = self.settings.x0 is not None
        located = any(sensor.may_locate for sensor in self.sensors)
        if name in q.POSITION:
            return KNOWN if not located else 1.0 if given else WIDE
        if not located and not any(_gives_angle(sensor, name) for sensor in sensors):
            return KNOWN
        return 0.1 if given else UNKNOWN_ANGLE_VARIANCE


def _gives_angle(sensor: Sensor, angle: str) -> bool:
    """Whether a sensor ties an angle to the world, with no unknown offset."""
    if angle in sensor.measures:
        return sensor.measures.index(angle) not in sensor.unknown_zeros
    is_magnetic = angle == "yaw" and sensor.measurement.reads_world_vector
    return is_magnetic or angle in sensor.measurement.undeclared.depends_on
