"""What one sensor measures. It is decided here, and every other room asks its `Measurement`."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from rtrakf_ros.core import Matrix
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.errors import SettingsError
from rtrakf_ros.pipeline.measurements.body import Kinematics
from rtrakf_ros.pipeline.measurements.kind import (
    UNDECLARED,
    BuiltIn,
    Field,
    MeasurementKind,
    SensorModel,
    State,
)
from rtrakf_ros.pipeline.measurements.kinds.velocity import WorldVelocity
from rtrakf_ros.pipeline.measurements.plugins import Line, Probe, Response, load_model
from rtrakf_ros.pipeline.measurements.reading import DifferentialReader, make_reader
from rtrakf_ros.pipeline.messages.checks import BottomLock, TwistWatch
from rtrakf_ros.pipeline.messages.readers import (
    FIX_TYPE,
    IMU_TYPE,
    JOINT_TYPE,
    ODOMETRY_TYPE,
    PLACED_TYPES,
    RANGE_TYPE,
    TRANSFORM_TYPES,
    TWIST_TYPES,
    Context,
    Reader,
)
from rtrakf_ros.pipeline.settings import SensorSettings

_Kind = TypeVar("_Kind", bound=BuiltIn)


@dataclass(frozen=True, eq=False)
class Measurement(SensorSettings):
    """A sensor's parameters, and what it measures. `fields` only names parts of its message.

    The tuples have an entry for each field. Positions in them are called rows.
    """

    kinds: tuple[MeasurementKind, ...] = ()
    declared: tuple[Field, ...] = ()
    sensor_model: SensorModel | None = None
    """A user's h, which takes the place of the kinds'."""
    undeclared: Response = Response()  # noqa: RUF009
    """What the equations show of those fields that are no standard quantity."""
    state_rows: tuple[int, ...] = ()
    """Those that are simply the state of their name."""

    @cached_property
    def measures(self) -> tuple[str, ...]:
        """The quantity of each field, or UNDECLARED."""
        return tuple(field.quantity for field in self.declared)

    @property
    def own_kind(self) -> MeasurementKind | None:
        """Its kind, if that is a user's."""
        return None if isinstance(self.kinds[0], BuiltIn) else self.kinds[0]

    def kind_of(self, wanted: type[_Kind]) -> _Kind | None:
        """Return its built-in kind of this class, if it has one in use."""
        return next((kind for kind in self.body_rows if isinstance(kind, wanted)), None)

    @property
    def has_sensor_model(self) -> bool:
        return self.model is not None and not self.own_kind

    @property
    def nominal(self) -> tuple[str, ...]:
        """The names that decide the states and the axes of Q, the same in every release."""
        return self.measures if self.own_kind or self.reference == "world" else self.fields

    @cached_property
    def body_rows(self) -> dict[MeasurementKind, list[int]]:
        """The rows that each kind predicts from the body."""
        rows: dict[MeasurementKind, list[int]] = {}
        for row, kind in enumerate(() if self.has_sensor_model else self.kinds):
            if row not in self.state_rows:
                rows.setdefault(kind, []).append(row)
        return rows

    def states_of(self, kind: MeasurementKind) -> dict[str, State]:
        """Return a kind's states by their published names."""
        return {f"{self.name}_{state.name}": state for state in kind.states}

    @property
    def states(self) -> dict[str, State]:
        """Those that its kinds add to the filter."""
        return {n: s for kind in self.body_rows for n, s in self.states_of(kind).items()}

    @cached_property
    def reads_world_vector(self) -> bool:
        """Whether its `states` are a vector in the world, such as the magnetic field."""
        return any(isinstance(kind, BuiltIn) and kind.is_world_vector for kind in self.body_rows)

    def _is_known(self, row: int) -> bool:
        """Whether what a row's kind declares holds. A SensorModel has to vouch for each field."""
        return not self.has_sensor_model or self.measures[row] != UNDECLARED

    @cached_property
    def place_rows(self) -> list[int]:
        """The fields that are a position in the world, or that tie one down as a range does."""
        locating = (
            row
            for row, kind in enumerate(self.kinds)
            if (kind.locates and not self.declared[row].is_angle)
            or self.measures[row] in q.POSITION
        )
        return [*filter(self._is_known, locating)]

    def is_rate(self, row: int) -> bool:
        """Whether a field is of the motion, and so may read exactly zero at rest."""
        if name := self.measures[row]:
            return name in q.TWIST + q.ACCELERATION or name.endswith("_rate")
        return bool(self.own_kind) and not self.undeclared.depends_on.isdisjoint(q.TWIST)

    def may_fail(self, row: int, fault: str) -> bool:
        """Whether one of FAULTS is to be looked for in a field."""
        return fault in self.kinds[row].faults and self._is_known(row)

    @property
    def is_standard(self) -> bool:
        """Whether every field means what it does for a built-in sensor."""
        return UNDECLARED not in self.measures

    @property
    def locates(self) -> bool:
        return bool(self.place_rows)

    @cached_property
    def ranges(self) -> bool:
        """Whether it locates the body without reading its coordinates, as a range does."""
        return any(self.measures[row] not in q.POSITION for row in self.place_rows)

    @property
    def carries_position(self) -> bool:
        """Whether it has a beacon, or its message a position, relative to whatever."""
        is_placed = self.beacon is not None or self.reference == "own"
        return is_placed or self.locates or any(kind.locates for kind in self.kinds)

    @property
    def may_locate(self) -> bool:
        """Whether its readings could depend on the position. A SensorModel's always may."""
        depends = not self.undeclared.depends_on.isdisjoint(q.POSITION)
        return self.has_sensor_model or self.locates or depends

    @property
    def has_track(self) -> bool:
        """Whether its readings trace the body's path, in whatever units and axes."""
        if self.landmarks and not self.model:  # Where they seem to be depends on the heading too.
            return False
        return self.locates or (self.carries_position and self.undeclared.tracks_position)

    @property
    def checks_motion(self) -> bool:
        """Whether it shows what wheels and gyros get wrong for longer than a moment."""
        checking = (isinstance(kind, BuiltIn) and kind.checks_motion for kind in self.body_rows)
        is_a_height = [self.measures[row] for row in self.place_rows] == ["z"]
        return (self.has_track and not is_a_height) or any(checking)

    @property
    def follows_motion(self) -> bool:
        """Whether it tells the steps of the path, though not by a speed in the body's axes."""
        return self.checks_motion and not self.may_locate

    @cached_property
    def _kind_rows(self) -> Any:
        rows = [self.kinds[0].fields.index(field) for field in self.declared]
        return np.ix_(rows, rows)

    def noise_shape(self) -> Matrix | None:
        """Return S, if the noise of the reading in hand is S R Sᵀ for the learned R."""
        kind = self.kinds[0]
        shape = kind.noise_shape() if isinstance(kind, BuiltIn) and not self.model else None
        return None if shape is None else shape[self._kind_rows]

    @property
    def is_imu(self) -> bool:
        return self.type == IMU_TYPE and self.is_standard

    @property
    def is_gyro(self) -> bool:
        """Whether its rates are a gyro's own, and not the steps of its orientation."""
        return self.type == IMU_TYPE and not self.differential

    @property
    def is_fix(self) -> bool:
        return self.type == FIX_TYPE and self.is_standard

    @property
    def mount_frame(self) -> str | None:
        """Where its messages name the frame of the sensor, if they do and that has a meaning."""
        type_name = self.type or ""
        if self.own_kind:
            return "header.frame_id" if self.own_kind.frame == "sensor" else None
        if self.has_sensor_model or (type_name == RANGE_TYPE and not self.ranges):
            return None
        if self.landmarks or self.beacons:  # The header names what is seen.
            return "header.frame_id" if type_name in TRANSFORM_TYPES else None
        if type_name == ODOMETRY_TYPE:
            return "child_frame_id"
        is_bare = type_name.startswith("geometry_msgs") and not type_name.endswith("Stamped")
        return None if is_bare or type_name in (*PLACED_TYPES, JOINT_TYPE) else "header.frame_id"

    @property
    def names_the_world(self) -> bool:
        """Whether `header.frame_id` names the frame that its readings count from."""
        if self.own_kind:
            return self.own_kind.frame == "world"
        is_relative = self.landmarks or self.reference == "own"
        return self.type in PLACED_TYPES and not (self.has_sensor_model or is_relative)

    @property
    def lever(self) -> list[float]:
        """Its x, y and z in the base's frame."""
        return self._mount()[:3]

    @property
    def mount_angles(self) -> list[float]:
        """Its roll, pitch and yaw in the base's frame."""
        return self._mount()[3:]

    def _mount(self) -> list[float]:
        mount: list[float] = [0.0] * 6 if self.mount is None else self.mount.ravel().tolist()
        if len(mount) not in (3, 6):
            raise SettingsError(
                f"{self.key('mount')}: expected x, y, yaw or x, y, z, roll, pitch, yaw"
            )
        return mount if len(mount) == 6 else [mount[0], mount[1], 0.0, 0.0, 0.0, mount[2]]

    def gives(self, quantity: str) -> bool:
        """Whether its readings determine a quantity, in whatever units."""
        return quantity in self.measures or quantity in self.undeclared.determines

    def line(self, quantity: str) -> Line | None:
        """Return the field that reads a quantity by itself, in whatever units."""
        if quantity in self.measures:
            return Line(self.measures.index(quantity), 1.0, 0.0)
        return self.undeclared.lines.get(quantity)

    @cached_property
    def speedometer(self) -> Line | None:
        """Its forward speed, unless an undeclared field might show some other motion meanwhile."""
        return self.line("vx") if self.undeclared.depends_on <= {"vx"} else None

    def reader(self, context: Context) -> Reader:
        """Build the reader of its fields, or raise SettingsError."""
        assert self.type
        first = self.kinds[0]
        if not isinstance(first, BuiltIn) or first.is_asked_for(self):
            return first.reader(self.fields, context)
        if self.differential:
            return DifferentialReader(self.type, self.fields, context)
        if self.kind_of(WorldVelocity):
            return make_reader(self.type, self.fields, context, variants=[WorldVelocity])
        reader = make_reader(self.type, self.fields, context)
        if self.type in TWIST_TYPES and {*q.VELOCITY} <= {*self.measures}:
            reader = BottomLock(reader)
        if self.type != ODOMETRY_TYPE or "vx" not in self.fields:
            return reader
        with suppress(SettingsError):  # It reads the pose itself too.
            return TwistWatch(reader, DifferentialReader(self.type, self.fields, context))
        return TwistWatch(reader)

    def within(self, kinematics: Kinematics) -> "Measurement":
        """Return it as a model of these states serves it, or raise SettingsError."""
        names = kinematics.state_names
        if self.has_sensor_model:
            return self._with_sensor_model(names)
        if self.beacon is not None and self.type != RANGE_TYPE and not self.own_kind:
            raise SettingsError(f"{self.key('beacon')}: only a Range has a beacon")
        state_rows, declared = [], list(self.declared)
        for kind, rows in self.body_rows.items():
            if kinematics.has_named_states and isinstance(kind, BuiltIn) and kind.reads(names):
                kind.require_states(names)
                state_rows += rows
            else:
                kind.check(names)
        for row in state_rows:  # The state counts from wherever the signal does.
            declared[row] = declared[row]._replace(has_any_zero=declared[row].is_angle)
        return replace(self, declared=tuple(declared), state_rows=tuple(state_rows))

    def _with_sensor_model(self, names: Sequence[str]) -> "Measurement":
        """Believe what a user's model declares, and what its equations show."""
        assert self.model
        own: SensorModel = load_model(self.key("model"), self.model, SensorModel, names, self)
        is_aimed = type(own).aim is not SensorModel.aim
        probe = Probe(own.linearise, len(self.fields), names, is_aimed=is_aimed)
        declared = []
        for row, field in enumerate(self.declared):
            if not (field.name in own.standard_fields or probe.returns_rate(row, field.name)):
                field = field._replace(quantity=UNDECLARED, has_any_zero=False)
            declared.append(field._replace(is_angle=field.name in own.angles))
        others = [row for row, field in enumerate(declared) if field.quantity == UNDECLARED]
        return replace(
            self, declared=tuple(declared), sensor_model=own, undeclared=probe.response(others)
        )


def reference_of(rate: str, sensors: Sequence[Measurement]) -> Measurement | None:
    """Return the sensor that a speed or a rate is taken from first: a gyro, if one reads it."""

    def rank(sensor: Measurement) -> tuple[bool, ...]:
        return rate in sensor.only_at_rest, not sensor.is_gyro, sensor.type == IMU_TYPE

    return min((sensor for sensor in sensors if rate in sensor.measures), key=rank, default=None)
