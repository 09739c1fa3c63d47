"""The model and the sensors that stand for robot_localization's inputs."""

from collections.abc import Sequence

from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.replay.migration.inputs import CONFIG, Input
from rtrakf_ros.replay.migration.section import Section

Sensors = dict[str, dict[str, object]]
PLANAR = ("x", "y", "yaw", "vx", "vy", "yaw_rate")
GNSS = "gnss"
_OFF_THE_PLANE = ("z", "roll", "pitch", "vz", "roll_rate", "pitch_rate", "accel_z")
_RATE_OF = dict(zip(q.POSE, q.TWIST, strict=True))


def choose_model(section: Section, inputs: Sequence[Input]) -> str:
    """Return the model, and give up the fields that it has no use for."""
    is_flat = section.take("two_d_mode", "bool", False)
    _turn_sideways_gyros(inputs, is_flat=is_flat)
    fused = {field for one in inputs for field in one.fields}
    if is_flat or fused.isdisjoint(_OFF_THE_PLANE):
        for one in inputs:
            one.give_up(q.ACCELERATION, "the planar model uses no accelerations")
            one.give_up(_OFF_THE_PLANE, "two_d_mode leaves them out")
        return "planar"
    if any(one.is_raw for one in inputs):
        section.advice.append(
            "two_d_mode is off and the IMU's accelerations have gravity in them, so the model is "
            "inertial. It reads all six axes. On level ground, set two_d_mode and import again."
        )
        return "inertial"
    for one in inputs:
        one.give_up(
            q.ACCELERATION,
            "remove_gravitational_acceleration is off, so gravity is not in them. If it is, turn "
            "that on and import again for the inertial model",
        )
    moves = any(
        one.differential or one.relative or one.type == "Imu" for one in inputs if one.fields
    )
    return "spatial" if moves or not fused.isdisjoint(q.TWIST) else "constant_velocity"


def _turn_sideways_gyros(inputs: Sequence[Input], *, is_flat: bool) -> None:
    """A mask is in the sensor's axes. On the plane, one rate by itself is about the vertical."""
    others = [f for one in inputs for f in one.among(_OFF_THE_PLANE) if f not in q.ANGULAR_VELOCITY]
    for one in inputs if is_flat or not others else ():
        rates = one.among(q.ANGULAR_VELOCITY)
        if one.type == "Imu" and rates in (["roll_rate"], ["pitch_rate"]):
            one.fields = ["yaw_rate" if field in rates else field for field in one.fields]
            one.section.advice.append(
                f"{one.name} fuses only its {rates[0]}, so it is taken to lie on its side, and "
                "gives the robot's yaw_rate. Its mount comes from /tf_static, or from gravity."
            )


def translate(inputs: Sequence[Input], model: str, fix_topic: str) -> Sensors:
    """Return each sensor's parameters by its name."""
    sensors: Sensors = {}
    imus = [one for one in inputs if one.type == "Imu" and one.fields]
    driver = next(one for one in imus if one.is_raw) if model == "inertial" else None
    for one in inputs:
        if not one.fields:
            one.section.drop(one.name, "none of its fields is fused")
        elif one.is_gnss:
            sensors |= _gnss(one, model, fix_topic if GNSS not in sensors else None)
        elif one.type == "Imu":
            sensors |= _imu(one, inputs, drives=one is driver)
        else:
            sensors |= _pose_and_twist(one, inputs)
    if model == "planar" and any("yaw_rate" in one.fields for one in imus):
        _leave_turns_to_the_gyro(inputs, sensors)
    return sensors


def _leave_turns_to_the_gyro(inputs: Sequence[Input], sensors: Sensors) -> None:
    for one in inputs:
        if one.type == "Odometry" and {"vx", "yaw_rate"} <= {*one.fields} and one.name in sensors:
            sensors[one.name]["only_at_rest"] = ["yaw_rate"]
            one.section.advice.append(
                f"Wheels skid in turns, so the yaw rate of {one.name} counts only at rest, where "
                "it shows the gyro's bias. If it is not of wheels, remove its only_at_rest."
            )


def _sensor(one: Input, fields: Sequence[str], **more: object) -> dict[str, object]:
    return {"type": one.type, "topic": one.topic, "fields": list(fields), **more}


def _gnss(one: Input, model: str, topic: str | None) -> Sensors:
    section = one.section
    if topic is None:
        section.drop(one.name, "its NavSatFix topic is unknown: add a sensor like `gnss` for it")
        return {}
    one.give_up(set(CONFIG) - set(q.POSITION), "a fix has only a position")
    if one.differential or one.relative:
        flag = "differential" if one.differential else "relative"
        section.drop(f"{one.name}_{flag}", "fixes are positions counted from the datum")
    section.advice.append(
        f"{one.name} ({one.topic}) came from navsat_transform, which is no longer needed. The "
        f"sensor {GNSS} reads the receiver itself, on {topic}; --fix-topic names another."
    )
    fields = q.POSITION if model == "inertial" else one.fields  # Its height would drift away.
    return {GNSS: {"type": "NavSatFix", "topic": topic, "fields": list(fields)}}


def _imu(one: Input, inputs: Sequence[Input], *, drives: bool) -> Sensors:
    sensors: Sensors = {}
    name, rates = one.name, one.among(q.ANGULAR_VELOCITY)
    if drives:
        sensors[name] = {"type": one.type, "topic": one.topic}
        name, rates = f"{name}_orientation", list(q.ANGULAR_VELOCITY)
        one.fields = one.among(q.ORIENTATION)
    one.give_up(q.ACCELERATION, "only one IMU drives the inertial model")
    if one.differential:
        return sensors | _increments(one, rates, name)
    if one.relative:
        one.give_up(("roll", "pitch"), "the tilt is counted from the vertical, not from the start")
    if one.fields:
        sensors[name] = _sensor(one, one.fields)
    rivals = [other for other in inputs if other is not one and _gives_heading(other, inputs)]
    is_first = all(other.type == "Imu" and other.name > one.name for other in rivals)
    if "yaw" in one.fields and (one.relative or not is_first):
        sensors[name]["bias"] = ["yaw"]  # It is counted from a zero of its own.
    return sensors


def _gives_heading(one: Input, inputs: Sequence[Input]) -> bool:
    return "yaw" in one.fields and not (one.is_gnss or _drifts(one, inputs))


def _drifts(one: Input, inputs: Sequence[Input]) -> bool:
    """Whether a pose is counted from somewhere else than the world's origin."""
    return one.differential or one.relative or _is_outranked(one, inputs)


def _is_outranked(one: Input, inputs: Sequence[Input]) -> bool:
    """Whether it is dead reckoning, beside a sensor that knows where the robot is."""
    places = [o for o in inputs if "x" in o.fields and not (o.differential or o.relative)]
    located = any(other.is_gnss or other.type != "Odometry" for other in places)
    return located and one.type == "Odometry" and "vx" in one.fields


def _pose_and_twist(one: Input, inputs: Sequence[Input]) -> Sensors:
    if not one.among(q.POSE):
        return {one.name: _sensor(one, one.fields)}
    if not _drifts(one, inputs):
        if "vx" in one.fields and sum(bool(other.fields) for other in inputs) > 1:
            one.section.advice.append(
                f"{one.name} fuses its pose beside its twist. If that pose is only the sum of the "
                "twist, as for wheels, take it out of `fields`, or it overrules the others."
            )
        return {one.name: _sensor(one, one.fields)}
    if not one.differential:
        cause = "is relative" if one.relative else "drifts away from the absolute positions"
        one.section.advice.append(f"The pose of {one.name} {cause}, so only its changes count.")
    return _increments(one, one.among(q.TWIST), one.name)


def _increments(one: Input, rates: Sequence[str], name: str) -> Sensors:
    """Fuse a pose differentially, as far as the same message does not give those rates."""
    repeated = [field for field in q.POSE if _RATE_OF[field] in rates]
    repeated += q.POSITION if "vx" in rates else ()
    one.give_up(repeated, "their changes are the rates of the same message, which are fused")
    pose, twist = one.among(q.POSE), one.among(q.TWIST)
    sensors = {name: _sensor(one, twist)} if twist else {}
    if pose:
        sensors[f"{name}_pose" if twist else name] = _sensor(one, pose, differential=True)
    return sensors
