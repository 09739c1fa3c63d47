"""From a sensor's parameters to its kinds of measurement."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.errors import SettingsError
from rtrakf_ros.pipeline.measurements.body import ERRORS, Body, NamedStates
from rtrakf_ros.pipeline.measurements.kind import (
    FAULTS,
    UNDECLARED,
    Field,
    MeasurementKind,
    SensorModel,
    State,
)
from rtrakf_ros.pipeline.measurements.kinds import KINDS
from rtrakf_ros.pipeline.measurements.kinds.joints import Joints
from rtrakf_ros.pipeline.measurements.measurement import Measurement
from rtrakf_ros.pipeline.measurements.plugins import Probe, Response, load_class, load_model
from rtrakf_ros.pipeline.measurements.reading import (
    MESSAGE_TYPES,
    as_rates,
    full_type_name,
    require_fields,
)
from rtrakf_ros.pipeline.messages.readers import JOINT_TYPE
from rtrakf_ros.pipeline.settings import SensorSettings


def describe(sensor: SensorSettings, usual_fields: Callable[[str], Sequence[str]]) -> Measurement:
    """Fill in the type's full name and the fields, and find each field's kind.

    `usual_fields` gives those of a built-in type, where the parameters name none.
    """
    own = _own_kind(sensor)
    sensor = replace(sensor, type=_type_of(sensor, own))
    assert sensor.type
    kinds: list[MeasurementKind]
    if own:
        available = [field.name for field in own.fields]
        fields = sensor.fields or tuple(available)
        try:
            require_fields(type(own).__name__, fields, available)
        except SettingsError as error:
            raise SettingsError(f"{sensor.key('fields')}: {error}") from None
        kinds = [own] * len(fields)
    elif asked := _asked_for(sensor):
        fields = tuple(field.name for field in asked.fields)
        kinds = [asked] * len(fields)
    else:
        fields = (
            sensor.fields if sensor.type == JOINT_TYPE else tuple(map(str.lower, sensor.fields))
        )
        fields = fields or tuple(usual_fields(sensor.type))
        if not fields or len(set(fields)) < len(fields):
            raise SettingsError(f"{sensor.key('fields')}: name each joint or field to use, once")
        fields = as_rates(fields) if sensor.differential else fields
        kinds = _built_in(replace(sensor, fields=fields))
    declared = tuple(
        next(field for field in kind.fields if field.name == name)
        for name, kind in zip(fields, kinds, strict=True)
    )
    response = _response(own, declared) if own else Response()
    sensor = replace(sensor, fields=fields)
    return Measurement(**vars(sensor), kinds=tuple(kinds), declared=declared, undeclared=response)


def measures_turns(sensor: SensorSettings) -> bool:
    """Whether a sensor's message has a yaw rate, which only a robot's has."""
    own = _own_kind(sensor)
    sensor = replace(sensor, type=_type_of(sensor, own))
    if whole := own or _asked_for(sensor):
        return any(field.quantity == "yaw_rate" for field in whole.fields)
    turning = "yaw" if sensor.differential else "yaw_rate"
    return turning in MESSAGE_TYPES[sensor.type or ""]


def _asked_for(sensor: SensorSettings) -> MeasurementKind | None:
    return next((kind(sensor) for kind in KINDS if kind.is_asked_for(sensor)), None)


def _type_of(sensor: SensorSettings, own: MeasurementKind | None) -> str:
    try:
        return full_type_name(sensor.type or "", own.message_types if own else MESSAGE_TYPES)
    except SettingsError as error:
        raise SettingsError(f"{sensor.key('type')}: {error}") from None


def _built_in(sensor: SensorSettings) -> list[MeasurementKind]:
    """A field is of the kind that declares its name. Any other is a joint."""
    by_name: dict[str, MeasurementKind] = {}
    for kind in (kind for kind in KINDS if kind.fields):
        by_name.update(dict.fromkeys((field.name for field in kind.fields), kind(sensor)))
    others = tuple(name for name in sensor.fields if name not in by_name)
    joints = Joints(replace(sensor, fields=others))
    return [by_name.get(name, joints) for name in sensor.fields]


def _own_kind(sensor: SensorSettings) -> MeasurementKind | None:
    """Load a user's kind, and refuse declarations that cannot work."""
    key = sensor.key("model")
    if not sensor.model:
        return None
    if issubclass(load_class(key, sensor.model, SensorModel, MeasurementKind), SensorModel):
        return None
    own: MeasurementKind = load_model(key, sensor.model, MeasurementKind, sensor)
    types, fields, states = own.message_types, own.fields, own.states
    for is_sound, need in (
        (
            types and all(str(name).count("/") == 2 for name in types),
            "a list of message_types such as 'my_msgs/msg/Depth'",
        ),
        (
            fields and _are_named(fields, Field),
            "as `fields` a list of Field with different names, each with a sigma above zero",
        ),
        (
            _are_named(states, State),
            "as `states` a list of State with different names, each with a sigma above zero",
        ),
        (own.frame in ("sensor", "world"), "a frame of 'sensor' or 'world'"),
        ({*own.faults} <= {*FAULTS}, f"as `faults` a list of some of {', '.join(FAULTS)}"),
        (not sensor.differential, "no `differential`"),
    ):
        if not is_sound:
            raise SettingsError(f"{key}: {type(own).__name__} needs {need}")
    return own


def _are_named(entries: Sequence[Field] | Sequence[State], kind: type) -> bool:
    sound = [entry for entry in entries if isinstance(entry, kind) and 0 < entry.sigma < np.inf]
    return len({entry.name for entry in sound}) == len(entries)


def _response(own: MeasurementKind, declared: Sequence[Field]) -> Response:
    """Find what of the body its undeclared fields depend on, which `locates` says already."""
    names = q.POSE + q.TWIST
    kinematics, states = (
        NamedStates(names),
        np.array([state.initial for state in own.states], float),
    )

    def linearise(x: Vector) -> tuple[Vector, Matrix]:
        position, rotation, velocity, rate, B = kinematics.body(x)
        expected, H = own.linearise(Body(position, rotation, velocity, rate), states)
        return expected, H[:, :ERRORS].dot(B)

    rows = [own.fields.index(field) for field in declared if field.quantity == UNDECLARED]
    if own.locates or not rows:
        return Response()
    probe = Probe(linearise, len(own.fields), names, is_aimed=own.is_aimed)
    return Response(probe.response(rows).depends_on)
