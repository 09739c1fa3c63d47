"""Which constants of each sensor are learned, and how far off each is taken to be at first."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.calibration.constants import Priors, asked_constants
from rtrakf_ros.pipeline.errors import SettingsError
from rtrakf_ros.pipeline.measurements import Kinematics, Measurement, reference_of
from rtrakf_ros.pipeline.measurements.kind import BuiltIn
from rtrakf_ros.pipeline.messages.readers import IMU_TYPE

UNMEASURED_DELAY, MEASURED_DELAY = 0.2, 0.05  # s, from a receiver's own filter and a serial line
SKID_SCALE = 0.3  # the yaw rate of wheels, where a gyro can tell how much they skid
SKID_OFFSET = 0.3  # rad/s: so wide that the wheels say nothing of the gyro's
UNMEASURED_MOUNT, MEASURED_MOUNT = 0.3, 0.03  # m
CLEAR_MOTION = 0.1
"""Under this (m/s or rad/s), the ratio of two sensors is that of their noise and their biases."""
FIXING_BEACONS = 4
"""With so many beacons the ranges check each other, and need no other sensor."""


class Rig(Protocol):
    """A model with its sensors, as far as that decides what can be learned."""

    sensors: list[Measurement]
    kinematics: Kinematics
    body_velocity: bool
    calibrates: bool
    """Whether sensors are calibrated without being asked to."""

    @property
    def driver(self) -> str | None:
        """The sensor whose readings move the state."""

    def is_aided(self, sensor: Measurement) -> bool:
        """Whether other sensors tell how this one moves, and so reveal its delay and slow error."""


def priors(sensor: Measurement, rig: Rig) -> Priors:
    """Return what `calibrate` asks for, or else what the other sensors can reveal."""
    asked = asked_constants(sensor)
    if asked is None:
        names = _usual(sensor, rig) if rig.calibrates and not sensor.sensor_model else ()
        usual = _possible(sensor, rig, aided=rig.is_aided(sensor)).only(names)
        if "roll" in rig.kinematics.state_names and not rig.driver:
            usual = _without_an_imu(usual, sensor, rig)
        return _sparing_own_models(usual, rig.sensors)
    # Beside a model of the user's, to ask for a constant is to say that it exists and can show.
    as_named = tuple(field._replace(quantity=field.name) for field in sensor.declared)
    named = replace(sensor, declared=as_named) if sensor.sensor_model else sensor
    aided = rig.is_aided(named) or not all(other.is_standard for other in rig.sensors)
    possible = _possible(named, rig, aided=aided)
    if asked and not any(getattr(possible, name) for name in asked):
        raise SettingsError(f"{sensor.key('calibrate')}: {_WHY_NOT[asked[0]]}")
    return possible.only(asked)


def _without_an_imu(usual: Priors, sensor: Measurement, rig: Rig) -> Priors:
    """In space with no IMU, noise in the attitude would pass for turns that show a mount.

    So its place is held, and so are its angles unless another sensor reads the attitude. Noisy
    rates do the same to a delay, which is left to the receivers that mostly have one.
    """
    others = [other for other in rig.sensors if other is not sensor]
    read = [angle for angle in q.ORIENTATION if any(other.gives(angle) for other in others)]
    mount = {name: usual.mount[name] for name in read if name in usual.mount}
    is_of_a_receiver = sensor.is_fix or (sensor.reference == "world" and not sensor.locates)
    return usual._replace(mount=mount, delay=usual.delay if is_of_a_receiver else None)


def _sparing_own_models(usual: Priors, sensors: Sequence[Measurement]) -> Priors:
    """Hold the scale and the offset of a rate that an undeclared field depends on.

    Linearised at a noisy estimate, such a field seems to reveal them though it may not. A steering
    angle gives only the ratio of turn to speed, and would lead the wheels' scale far astray.
    """
    held = {state for s in sensors if s.model for state in s.undeclared.depends_on}
    return usual._replace(
        scale={field: sigma for field, sigma in usual.scale.items() if field not in held},
        offset={field: sigma for field, sigma in usual.offset.items() if field not in held},
    )


def has_slow_states(sensor: Measurement, rig: Rig) -> bool:
    """Whether the slow error belongs in the state. For a lone sensor it only inflates P."""
    if sensor.sensor_model or sensor.correlated_error is False or not rig.calibrates:
        return False
    if "yaw" in sensor.measures and not sensor.locates:  # Only a track shows a compass's.
        tracked = any(other.checks_motion for other in rig.sensors)
        return tracked and rig.is_aided(sensor) and _has_forward(rig)
    if not (sensor.correlated_error and sensor.locates):
        return False
    positions = {*sensor.measures} & {*q.POSITION}
    peers = [other for other in rig.sensors if positions & {*other.measures}]
    return rig.is_aided(sensor) or len(peers) > 1


_WHY_NOT = {
    "delay": "a delay shows only in a pose or a range, beside a sensor of the speed",
    "scale": "only a measured speed, rate or range has a scale to learn",
    "mount": "a mount shows only in a position, a range or a DVL, on a model with a heading",
    "offset": "only a yaw rate, a heading or a range without `bias` has one; name others in `bias`",
}


def _possible(sensor: Measurement, rig: Rig, *, aided: bool) -> Priors:
    if sensor.name == rig.driver:
        return Priors()
    scale, offset, shown, skids = {}, {}, {}, _skids(sensor, rig)
    for field in sensor.declared:
        if sensor.sensor_model and not field.quantity:
            continue
        if field.quantity == "vy" and not field.scale_of and not _may_strafe(sensor, rig):
            continue
        first = reference_of(field.quantity, rig.sensors) if field.quantity in q.TWIST else None
        is_turn = field.quantity == "yaw_rate" and sensor.type != IMU_TYPE
        if field.scale_sigma and field.name not in sensor.only_at_rest:
            scale[field.name] = (
                SKID_SCALE if is_turn and first and first.is_gyro else field.scale_sigma
            )
            if first and first.name != sensor.name:
                shown[field.name] = CLEAR_MOTION
        if field.offset_sigma and field.name not in sensor.bias:
            offset[field.name] = SKID_OFFSET if is_turn and skids else field.offset_sigma
    mount, states = {}, rig.kinematics.state_names
    is_placed = sensor.may_locate or sensor.reference == "own"
    if is_placed and "yaw" in states and not sensor.sensor_model:
        sigma = UNMEASURED_MOUNT if sensor.mount is None else MEASURED_MOUNT
        mount = {axis: sigma for axis in q.POSITION if axis in states}
    for kind in sensor.body_rows if "yaw" in states else ():
        turns = kind.turn_sigmas if isinstance(kind, BuiltIn) else {}
        mount |= {angle: sigma for angle, sigma in turns.items() if angle in states}
    delay = MEASURED_DELAY if sensor.delay else UNMEASURED_DELAY
    # A model keeps its past pose, but not its past twist.
    read = {*sensor.measures, *(sensor.undeclared.depends_on if sensor.own_kind else ())}
    timed = aided and (sensor.locates or read.isdisjoint(q.TWIST))
    return Priors(delay if timed else None, scale, mount, offset, shown, skids)


def _may_strafe(sensor: Measurement, rig: Rig) -> bool:
    """Whether its sideways speed leads a robot on the ground, and another sensor can check it."""
    leads = not rig.driver and reference_of("vy", rig.sensors) is sensor
    return leads and any(other.checks_motion for other in rig.sensors)


def _skids(sensor: Measurement, rig: Rig) -> bool:
    """Whether wheels that turn beside a gyro must be kept from teaching it their skid as its bias.

    With `bias` on the gyro and no other sensor to learn that from, they are meant to.
    """
    gyro = reference_of("yaw_rate", rig.sensors)
    if gyro is None or not gyro.is_gyro or sensor.type == IMU_TYPE:
        return False
    turns = "yaw_rate" in {*sensor.measures} - {*sensor.only_at_rest}
    return turns and ("yaw_rate" not in gyro.bias or any(s.checks_motion for s in rig.sensors))


def _usual(sensor: Measurement, rig: Rig) -> list[str]:
    """Name the constants that the other sensors can reveal."""
    sensors, aided = rig.sensors, rig.is_aided(sensor)
    tracked = any(other.checks_motion for other in sensors if other is not sensor)
    if sensor.reference == "own":
        wanted = {"delay": aided, "mount": aided and _has_forward(rig)}
    elif sensor.ranges:
        checked = aided or sum(len(s.place_rows) for s in sensors if s.ranges) >= FIXING_BEACONS
        wanted = {"delay": aided, "mount": aided, "scale": checked, "offset": checked}
    elif sensor.locates:  # A localiser that gives a whole pose has taken its own mount out.
        is_placed = sensor.checks_motion and "yaw" not in sensor.measures
        # Beside only a frame of its own, an antenna's place is hard to tell from that frame's.
        is_placed &= _has_forward(rig) or all(other.reference != "own" for other in sensors)
        wanted = {"delay": aided, "mount": aided and is_placed}
    else:
        biased = _shows_its_bias(sensor, rig) or _skids(sensor, rig)
        # A scale that nothing reveals still belongs in the covariance of dead reckoning. But an
        # accelerometer would seem to reveal it, and is too noisy for that.
        scaled = tracked if rig.driver or sensor.reference == "medium" else rig.body_velocity
        # A heading's offset, or a DVL's, is how far the track seems to run sideways.
        biased |= sensor.measures == ("yaw",) and tracked and _has_forward(rig)
        biased |= sensor.reads_world_vector
        turned = not sensor.may_locate and not rig.driver and _has_course(rig)
        wanted = {"delay": aided, "scale": scaled, "offset": biased, "mount": turned}
    if sensor.own_kind and not sensor.is_standard and not sensor.ranges:
        # Only a position can check a field that no other sensor shares.
        wanted["offset"] = wanted["scale"] = any(s.has_track for s in sensors)
    return [name for name, is_wanted in wanted.items() if is_wanted]


def _has_forward(rig: Rig) -> bool:
    """Whether something besides the heading says along which of its axes the body moves."""
    return bool(rig.driver) or (rig.body_velocity and any(s.gives("vx") for s in rig.sensors))


def _has_course(rig: Rig) -> bool:
    """Whether both the track and the heading are known in the world."""
    headed = any("yaw" in {*other.measures} - {*other.bias} for other in rig.sensors)
    return headed and any(other.checks_motion for other in rig.sensors)


def _shows_its_bias(sensor: Measurement, rig: Rig) -> bool:
    """Whether the turns are taken from this sensor, and a pose or the wheels' stops check them."""
    if rig.driver or not rig.body_velocity:
        return False
    return reference_of("yaw_rate", rig.sensors) is sensor and any(
        other.checks_motion or other.gives("yaw") or (other is not sensor and other.speedometer)
        for other in rig.sensors
    )
