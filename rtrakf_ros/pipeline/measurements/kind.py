"""What a kind of measurement declares. The built-in kinds and a user's own derive from this."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.errors import MessageError, SettingsError
from rtrakf_ros.pipeline.measurements.body import ERRORS, Body
from rtrakf_ros.pipeline.measurements.plugins import Response, checked, differentiate, failure
from rtrakf_ros.pipeline.messages.readers import Context, PartReader, PartsReader, Reader, Reading
from rtrakf_ros.pipeline.settings import SensorSettings
from rtrakf_ros.pipeline.settings.spelling import as_identifier

FAULTS = ("frozen", "jump", "convention")
"""A value that sticks; a position or heading that steps; a wrong sign, unit or axis."""
UNDECLARED = ""
"""The quantity of a field that means whatever its sensor's equations make of it."""

UsualFields = Callable[[str], Sequence[str]]
"""Gives the fields that the model reads from a type of message, where the parameters name none."""


class Field(NamedTuple):
    """One number of a reading. All sizes are in its unit."""

    name: str
    unit: str = ""
    sigma: float = 1.0
    """The standard deviation of its noise, from which learning starts."""
    quantity: str = UNDECLARED
    """The standard field that it is, such as "vx". Only those are compared between sensors."""
    is_angle: bool = False
    limits: tuple[float, float] = -math.inf, math.inf
    """A value beyond these counts as missing."""
    noise_limits: tuple[float, float] = 0.0, math.inf
    """The least and the largest standard deviation that may be learned."""
    scale_sigma: float = 0.0
    """How far its scale may be from 1. With zero it has no scale to learn."""
    offset_sigma: float = 0.0
    """The same for a constant offset."""
    has_any_zero: bool = False
    """Whether it may count from anywhere, as a heading may. A wide `bias` is then seeded."""
    scale_of: str = ""
    """The field whose scale it shares, if any."""

    @classmethod
    def standard(cls, name: str, **more: Any) -> "Field":
        """Return the field that is the quantity of this name."""
        is_angle = name in q.ORIENTATION
        return cls(name, q.unit(name), q.rough_sigma(name), name, is_angle, **more)


class State(NamedTuple):
    """A state that each sensor of a kind adds to the filter, published as `SENSOR_name`."""

    name: str
    sigma: float
    """Its standard deviation before any measurement."""
    drift: float = 0.0
    """How far it wanders in one second (standard deviation)."""
    initial: float = 0.0


class Bounds(NamedTuple):
    """Of a standard deviation that is learned."""

    least: float
    usual: float
    most: float


class MeasurementKind(ABC):
    """Set `message_types` and `fields`, and write `read` and `measure`. The rest has defaults.

    What a kind does not declare is not assumed of it.
    """

    message_types: Sequence[str] = ()
    """Full names, such as "sensor_msgs/msg/Range"."""
    fields: Sequence[Field] = ()
    states: Sequence[State] = ()
    frame = "sensor"
    """Its readings are in the frame of the "sensor" or the "world". `header.frame_id` names it."""
    locates = False
    """Whether its fields are lengths that depend on the sensor's position, and not on its motion.

    It then finds the first position, and has a delay, a mount and a slow error to learn.
    """
    faults: Sequence[str] = ()
    """Its ways of failing that are to be looked for, of FAULTS."""

    def __init__(self, settings: SensorSettings) -> None:
        self.settings = settings

    @abstractmethod
    def read(self, message: Any) -> Any:
        """Return all `fields` in their order, or a pair of those and their covariance matrix.

        NaN is a missing field. Raise MessageError to drop the message.
        """

    @abstractmethod
    def measure(self, body: Body, states: Vector) -> ArrayLike:
        """Return all `fields` of an ideal sensor. `body` is its own frame, when it measured."""

    def jacobian(self, body: Body, states: Vector) -> Matrix:
        """Return ∂measure by the body's twelve errors and then the states. By default numerical."""

        def near(change: Vector) -> Vector:
            own = states + change[ERRORS:]
            return np.array(self.measure(body.perturbed(change), own), dtype=np.float64, ndmin=1)

        origin = np.zeros(ERRORS + len(states))
        sizes = np.concatenate([body.position, origin[3:ERRORS], states])
        return differentiate(near, origin, [field.is_angle for field in self.fields], sizes)

    def aim(self, y: Vector) -> None:  # noqa: B027
        """Take note of the fields that are about to be compared with the state, NaN if unused."""

    @cached_property
    def is_aimed(self) -> bool:
        """Whether it writes `aim`."""
        return type(self).aim is not MeasurementKind.aim

    def linearise(self, body: Body, states: Vector) -> tuple[Vector, Matrix]:
        """Return h and H, or raise MessageError."""
        shape = len(self.fields), ERRORS + len(states)
        return checked(
            self, lambda: (self.measure(body, states.copy()), self.jacobian(body, states)), shape
        )

    def check(self, state_names: Sequence[str]) -> None:  # noqa: B027
        """Raise SettingsError if it cannot work with a model of these states."""

    def beside_an_imu(self) -> dict[str, Any]:
        """Return its defaults where an IMU drives the state, by the names of the settings."""
        return {}

    def reader(self, names: Sequence[str], context: Context) -> Reader:
        """Return what takes some of its fields out of a message."""
        return _Chosen(self, names)


class _Chosen:
    """Calls a kind's `read`, which may raise anything, and keeps the fields that are in use."""

    def __init__(self, kind: MeasurementKind, names: Sequence[str]) -> None:
        self._kind, every = kind, [field.name for field in kind.fields]
        self._size, self._rows = len(every), np.array([every.index(name) for name in names])

    def read(self, message: Any) -> Reading:
        size, rows, covariance = self._size, self._rows, None
        try:
            values = self._kind.read(message)
            if isinstance(values, tuple) and len(values) == 2 and np.ndim(values[0]) == 1:
                values, covariance = values
            if covariance is not None:
                covariance = np.asarray(covariance, dtype=np.float64).reshape(size, size)
                covariance = covariance.take(rows, 0).take(rows, 1)
            return np.asarray(values, dtype=np.float64).reshape(size).take(rows), covariance
        except MessageError:
            raise
        except Exception as error:
            raise MessageError(failure(self._kind, error), "model_error") from error


class BuiltIn(MeasurementKind):
    """Its reader turns readings into the base's axes, so its `body` keeps those axes.

    It writes `linearise`, which gives h and H together.
    """

    faults: Sequence[str] = FAULTS
    parts: ClassVar[Mapping[str, PartReader]] = {}
    """For three fields that turn together: where each type of message has them."""
    reads_states = True
    """Whether it simply reads the states of its fields' names, where a model has named states."""
    is_world_vector = False
    """Whether its states are a vector that is fixed in the world, which it sees in its own axes."""
    is_relative_to_states = False
    """Whether its fields are the twist of their names, plus something linear in its states."""
    checks_motion = False
    """Whether it shows the errors of wheels and gyros, though it gives no track in the world."""
    response = Response()
    """What its fields depend on and determine, where they are no standard quantities."""
    turn_sigmas: Mapping[str, float] = {}
    """The angles of its mount that can be learned, and how far off each may be (rad)."""
    drift: Bounds | None = None
    """How far its states wander in one second, if that is learned."""
    seen = ""
    """The landmark or the beacon of the reading in hand, where it has many."""
    reported: Mapping[str, str] = {}
    """Those of its states that are listed with the calibration, with their units."""

    @classmethod
    def is_asked_for(cls, settings: SensorSettings) -> bool:
        """Whether the parameters make a sensor of this kind alone. Otherwise its fields decide."""
        return False

    @classmethod
    def build(cls, settings: SensorSettings, usual: UsualFields) -> "BuiltIn":
        """Return one that `is_asked_for`. Its `settings` are then the sensor's, with its fields."""
        return cls(settings)

    @staticmethod
    def taking(constant: str, settings: SensorSettings) -> tuple[SensorSettings, bool | None]:
        """Take a constant out of `calibrate`, and say if it was there. None if that is unset."""
        names = [name.lower() for name in settings.calibrate]
        if constant not in names:
            return settings, False if names else None
        names.remove(constant)
        return replace(settings, calibrate=tuple(names or ["none"])), True

    def reads(self, state_names: Sequence[str]) -> bool:
        """Whether it `reads_states` in a model that has these."""
        return self.reads_states

    def noise_shape(self) -> Matrix | None:
        """Return S, if the noise of the reading that it is aimed at is S R Sᵀ for the learned R."""
        return None

    def learn(self, innovation: Vector) -> None:
        """Take note of the innovation of the reading that it was aimed at, NaN where unused."""

    def tuned(self, found: Mapping[str, float]) -> dict[str, object]:
        """Return the parameters that keep those of its `reported` states which were determined."""
        return {}

    def read(self, message: Any) -> Reading:
        names = tuple(field.name for field in self.fields)
        part = self.parts[self.settings.type or ""]
        return PartsReader({names: part}, names, Context()).read(message)

    def measure(self, body: Body, states: Vector) -> Vector:
        return self.linearise(body, states)[0]

    def jacobian(self, body: Body, states: Vector) -> Matrix:
        return self.linearise(body, states)[1]

    def linearise(self, body: Body, states: Vector) -> tuple[Vector, Matrix]:
        """A kind that does not write this can only read states, and `check` refuses all else."""
        raise MessageError(f"{type(self).__name__} is no function of the body", "model_error")

    def check(self, state_names: Sequence[str]) -> None:
        self.require_states(state_names)

    def require_states(self, state_names: Sequence[str], advice: str = "") -> None:
        """Refuse a field in use that is not among the states."""
        for name in (field.name for field in self.fields):
            if name in self.settings.fields and name not in state_names:
                raise SettingsError(
                    f"{self.settings.key('fields')}: cannot use '{name}', since the model has no "
                    f"state '{name}'; it has {' '.join(state_names)}{advice}"
                )

    def require_heading(self, state_names: Sequence[str], parameter: str) -> None:
        if not {"x", "y", "yaw"} <= {*state_names}:
            raise SettingsError(
                f"{self.settings.key(parameter)}: needs a model with a position and a heading, "
                "such as planar or spatial"
            )


def find_by_frame(frame: str, known: Collection[str], parameter: str) -> str:
    """Return the ID of the landmark or beacon that a frame names, or raise MessageError."""
    name = as_identifier(frame)
    if name not in known:
        raise MessageError(f"'{name:.60}' is not among its {parameter}", "no_data")
    return name


class SensorModel(ABC):
    """What a sensor would read in a given state. Write `measure`; the rest has defaults.

    Unlike a MeasurementKind it reads a built-in message, and is written for one model's states.
    """

    angles: Sequence[str] = q.ORIENTATION
    """The fields that wrap at ±π."""
    standard_fields: Sequence[str] = ()
    """The fields that mean what they do for a built-in sensor, such as x for the world's x.

    Only those are compared with other sensors, and checked for faults.
    """

    def __init__(self, state_names: Sequence[str], settings: SensorSettings) -> None:
        self.state_names = tuple(state_names)
        self.settings = settings
        """This sensor's parameters, such as `fields`, `mount` and `beacon`."""

    @abstractmethod
    def measure(self, x: Vector) -> Vector:
        """Return the fields, in their order, without noise or bias."""

    def jacobian(self, x: Vector) -> Matrix:
        """Return ∂measure/∂x, (p, n). By default it is found numerically."""
        angles = [name in self.angles for name in self.settings.fields]
        return differentiate(self.measure, x, angles)

    def aim(self, y: Vector) -> None:  # noqa: B027
        """Take note of the reading that is about to be compared with the state."""

    def mount_jacobian(self, x: Vector) -> Matrix:
        """Return ∂measure by the x, y and z of the mount, (p, 3), so that it can be learned."""
        return np.zeros((len(self.settings.fields), 3))

    def linearise(self, x: Vector) -> tuple[Vector, Matrix]:
        """Return the expected fields and their Jacobian."""
        shape = len(self.settings.fields), len(x)
        return checked(self, lambda: (self.measure(x.copy()), self.jacobian(x.copy())), shape)
