"""From a sensor's parameters to its kinds of measurement."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.errors import SettingsError
from rtrakf_ros.pipeline.measurements.body import ERRORS, Body, NamedStates
from rtrakf_ros.pipeline.measurements.kind import (
    FAULTS,
    UNDECLARED,
    BuiltIn,
    Field,
    MeasurementKind,
    SensorModel,
    State,
    UsualFields,
)
from rtrakf_ros.pipeline.measurements.kinds import BY_PARAMETER, KINDS
from rtrakf_ros.pipeline.measurements.kinds.joints import Joints
from rtrakf_ros.pipeline.measurements.kinds.velocity import WorldVelocity, linear_fields
from rtrakf_ros.pipeline.measurements.measurement import Measurement
from rtrakf_ros.pipeline.measurements.plugins import Probe, Response, load_class, load_model
from rtrakf_ros.pipeline.measurements.reading import (
    MESSAGE_TYPES,
    as_rates,
    full_type_name,
    require_fields,
)
from rtrakf_ros.pipeline.messages.readers import (
    FIX_TYPE,
    IMU_TYPE,
    JOINT_TYPE,
    POINT_TYPES,
    POSE_TYPES,
    QUATERNION_TYPE,
    TWIST_TYPES,
)
from rtrakf_ros.pipeline.settings import SensorSettings

_TYPES = [*dict.fromkeys(name for kind in (*KINDS, *BY_PARAMETER) for name in kind.message_types)]
_COMPASSES = (IMU_TYPE, QUATERNION_TYPE, "sensor_msgs/msg/MagneticField")
_REFERENCES = {"body": TWIST_TYPES, "world": (*TWIST_TYPES, *POSE_TYPES, *POINT_TYPES, FIX_TYPE)}


def describe(sensor: SensorSettings, usual_fields: UsualFields) -> Measurement:
    """Fill in the type's full name and the fields, and find each field's kind."""
    own = _own_kind(sensor)
    sensor = replace(sensor, type=_type_of(sensor, own))
    sensor = _with_true_north(sensor)
    assert sensor.type
    kinds: list[MeasurementKind]
    response = Response()
    if own:
        available = [field.name for field in own.fields]
        fields = sensor.fields or tuple(available)
        try:
            require_fields(type(own).__name__, fields, available)
        except SettingsError as error:
            raise SettingsError(f"{sensor.key('fields')}: {error}") from None
        kinds = [own] * len(fields)
    elif asked := _asked_for(sensor):
        built = asked.build(sensor, usual_fields)
        sensor, fields, response = built.settings, built.settings.fields, built.response
        kinds = [built] * len(fields)
    else:
        if sensor.reference and sensor.type not in _REFERENCES[sensor.reference]:
            raise SettingsError(_misplaced(sensor, "reference", _REFERENCES[sensor.reference]))
        fields = (
            sensor.fields if sensor.type == JOINT_TYPE else tuple(map(str.lower, sensor.fields))
        )
        if sensor.reference == "world" and sensor.type in TWIST_TYPES:
            fields = fields or linear_fields(usual_fields)
        fields = fields or tuple(usual_fields(sensor.type or ""))
        if not fields or len(set(fields)) < len(fields):
            raise SettingsError(f"{sensor.key('fields')}: name each joint or field to use, once")
        fields = as_rates(fields) if sensor.differential else fields
        kinds = _built_in(replace(sensor, fields=fields))
        response = next((k.response for k in kinds if isinstance(k, WorldVelocity)), response)
    declared = tuple(
        next(field for field in kind.fields if field.name == name)
        for name, kind in zip(fields, kinds, strict=True)
    )
    response = _response(own, declared) if own else response
    sensor = replace(sensor, fields=fields)
    return Measurement(**vars(sensor), kinds=tuple(kinds), declared=declared, undeclared=response)


def measures_turns(sensor: SensorSettings) -> bool:
    """Whether a sensor has a yaw rate or needs a heading, as only a robot's does."""
    own = _own_kind(sensor)
    sensor = replace(sensor, type=_type_of(sensor, own))
    if own:
        return any(field.quantity == "yaw_rate" for field in own.fields)
    if sensor.reference == "own":
        return sensor.type in POSE_TYPES
    if _asked_for(sensor):
        return not (sensor.beacons or sensor.water_density)
    if sensor.type == QUATERNION_TYPE or sensor.reference == "world":
        return sensor.type == QUATERNION_TYPE or "yaw_rate" in sensor.fields
    turning = "yaw" if sensor.differential else "yaw_rate"
    return turning in MESSAGE_TYPES[sensor.type or ""]


def _asked_for(sensor: SensorSettings) -> type[BuiltIn] | None:
    """Return the kind that the parameters ask for, and refuse those that do not fit the type."""
    asked = [kind for kind in BY_PARAMETER if kind.is_asked_for(sensor)]
    for kind in asked:
        if sensor.type not in kind.message_types:
            raise SettingsError(_misplaced(sensor, BY_PARAMETER[kind], kind.message_types))
    if sensor.landmarks and sensor.reference:
        raise SettingsError(f"{sensor.key('reference')}: landmarks are seen from the sensor")
    return asked[0] if asked else None


def _misplaced(sensor: SensorSettings, parameter: str, types: Sequence[str]) -> str:
    names = (name.rpartition("/")[2] for name in (sensor.type or "", *types))
    given, *fitting = (f"{'an' if name[0] in 'AIO' else 'a'} {name}" for name in names)
    what = f"`{sensor.reference}` " * (parameter == "reference")
    return f"{sensor.key(parameter)}: {what}is for {' or '.join(fitting)}, and not for {given}"


def _with_true_north(sensor: SensorSettings) -> SensorSettings:
    """Magnetic north is clockwise from true north by an easterly declination."""
    for parameter in ("yaw_offset", "declination"):
        if getattr(sensor, parameter) and sensor.type not in _COMPASSES:
            raise SettingsError(_misplaced(sensor, parameter, _COMPASSES))
    return replace(sensor, yaw_offset=sensor.yaw_offset - (sensor.declination or 0.0))


def _type_of(sensor: SensorSettings, own: MeasurementKind | None) -> str:
    try:
        return full_type_name(sensor.type or "", own.message_types if own else _TYPES)
    except SettingsError as error:
        raise SettingsError(f"{sensor.key('type')}: {error}") from None


def _built_in(sensor: SensorSettings) -> list[MeasurementKind]:
    """A field is of the kind that declares its name. Any other is a joint."""
    by_name: dict[str, MeasurementKind] = {}
    is_in_the_world = sensor.reference == "world" and not sensor.differential
    known: tuple[type[BuiltIn], ...] = (*KINDS, WorldVelocity) if is_in_the_world else KINDS
    for kind in (kind for kind in known if kind.fields):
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
