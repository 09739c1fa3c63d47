"""Which constants of each sensor are learned, and how far off each is taken to be at first."""

from collections.abc import Sequence
from dataclasses import replace

from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.errors import SettingsError
from rtrakf_ros.pipeline.messages.readers import IMU_TYPE
from rtrakf_ros.pipeline.models.blueprint import Blueprint
from rtrakf_ros.pipeline.sensors.calibration import Priors, asked_kinds
from rtrakf_ros.pipeline.sensors.kinds import Description, is_gyro, reference_of

UNMEASURED_DELAY, MEASURED_DELAY = 0.2, 0.05  # s, from a receiver's own filter and a serial line
WHEEL_SCALE = 0.03  # a tyre's wear, load and pressure
SKID_SCALE = 0.3  # the yaw rate of wheels, where a gyro can tell how much they skid
GYRO_SCALE = 0.01
RANGE_SCALE = 0.05
GYRO_OFFSET = 0.005  # rad/s, after a driver has zeroed it; `bias` allows for more
SKID_OFFSET = 0.3  # rad/s: so wide that the wheels say nothing of the gyro's
RANGE_OFFSET = 0.3  # m, an antenna's delay
UNMEASURED_MOUNT, MEASURED_MOUNT = 0.3, 0.03  # m
CLEAR_MOTION = 0.1
"""Under this (m/s or rad/s), the ratio of two sensors is that of their noise and their biases."""
FIXING_BEACONS = 4
"""With so many beacons the ranges check each other, and need no other sensor."""


def priors(sensor: Description, blueprint: Blueprint) -> Priors:
    """Return what `calibrate` asks for, or else what the other sensors can reveal."""
    asked = asked_kinds(sensor)
    if asked is None:
        learns = blueprint.calibrates and blueprint.settings.estimator != "differences"
        kinds = _usual(sensor, blueprint) if learns and not sensor.model else ()
        usual = _possible(sensor, blueprint, aided=blueprint.is_aided(sensor)).only(kinds)
        return _sparing_own_models(usual, blueprint.sensors)
    # Beside a model of the user's, to ask for a constant is to say that it exists and can show.
    named = sensor if sensor.is_standard else replace(sensor, measures=sensor.fields)
    aided = blueprint.is_aided(named) or not all(other.is_standard for other in blueprint.sensors)
    possible = _possible(named, blueprint, aided=aided)
    if asked and not any(getattr(possible, kind) for kind in asked):
        raise SettingsError(f"{sensor.key('calibrate')}: {_WHY_NOT[asked[0]]}")
    return possible.only(asked)


def _sparing_own_models(usual: Priors, sensors: Sequence[Description]) -> Priors:
    """Hold the scale and the offset of a rate that an undeclared field depends on.

    Linearised at a noisy estimate, such a field seems to reveal them though it may not. A steering
    angle gives only the ratio of turn to speed, and would lead the wheels' scale far astray.
    """
    held = {state for sensor in sensors for state in sensor.undeclared.depends_on}
    return usual._replace(
        scale={field: sigma for field, sigma in usual.scale.items() if field not in held},
        offset={field: sigma for field, sigma in usual.offset.items() if field not in held},
    )


def has_slow_states(sensor: Description, blueprint: Blueprint) -> bool:
    """Whether the slow error belongs in the state. For a lone sensor it only widens P."""
    if not (sensor.correlated_error and sensor.locates and blueprint.calibrates):
        return False
    if blueprint.settings.estimator == "differences" or sensor.model:
        return False
    positions = {*sensor.measures} & {*q.POSITION}
    peers = [other for other in blueprint.sensors if positions & {*other.measures}]
    return blueprint.is_aided(sensor) or len(peers) > 1


_WHY_NOT = {
    "delay": "a delay shows only in a pose or a range, beside a sensor of the speed",
    "scale": "only a measured speed, rate or range has a scale to learn",
    "mount": "a mount shows only in a position or a range, on a model with a heading",
    "offset": "only a yaw rate or a range without `bias` has one; name other fields in `bias`",
}


def _possible(sensor: Description, blueprint: Blueprint, *, aided: bool) -> Priors:
    if sensor.name == blueprint.driver:
        return Priors()
    fields, states = sensor.measures, blueprint.model.state_names
    scale = dict.fromkeys({"vx"} & {*fields}, WHEEL_SCALE)
    offset = {}
    if "yaw_rate" in fields:
        scale["yaw_rate"] = _yaw_rate_scale(sensor, blueprint.sensors)
        offset["yaw_rate"] = SKID_OFFSET if _skids(sensor, blueprint) else GYRO_OFFSET
    if sensor.ranges:
        scale["range"], offset["range"] = RANGE_SCALE, RANGE_OFFSET
    mount = {}
    if sensor.locates and "yaw" in states and not sensor.model:
        sigma = UNMEASURED_MOUNT if sensor.mount is None else MEASURED_MOUNT
        mount = {axis: sigma for axis in q.POSITION if axis in states}
    delay = MEASURED_DELAY if sensor.delay else UNMEASURED_DELAY
    timed = aided and (sensor.locates or not {*fields} & {*q.TWIST})
    offset = {field: sigma for field, sigma in offset.items() if field not in sensor.bias}
    scale = {field: sigma for field, sigma in scale.items() if field not in sensor.only_at_rest}
    firsts = {field: reference_of(field, blueprint.sensors) for field in scale if field in q.TWIST}
    second = [field for field, first in firsts.items() if first and first.name != sensor.name]
    shown = dict.fromkeys(second, CLEAR_MOTION)
    return Priors(delay if timed else None, scale, mount, offset, shown, _skids(sensor, blueprint))


def _skids(sensor: Description, blueprint: Blueprint) -> bool:
    """Whether wheels that turn beside a gyro must be kept from teaching it their skid as its bias.

    With `bias` on the gyro and no other sensor to learn that from, they are meant to.
    """
    gyro = reference_of("yaw_rate", blueprint.sensors)
    if gyro is None or not is_gyro(gyro) or sensor.type == IMU_TYPE:
        return False
    turns = "yaw_rate" in {*sensor.measures} - {*sensor.only_at_rest}
    return turns and ("yaw_rate" not in gyro.bias or any(s.has_track for s in blueprint.sensors))


def _yaw_rate_scale(sensor: Description, sensors: Sequence[Description]) -> float:
    if sensor.type == IMU_TYPE:
        return GYRO_SCALE
    return SKID_SCALE if is_gyro(reference_of("yaw_rate", sensors)) else WHEEL_SCALE


def _usual(sensor: Description, blueprint: Blueprint) -> list[str]:
    """Name the kinds of constant that the other sensors can reveal."""
    sensors, aided = blueprint.sensors, blueprint.is_aided(sensor)
    if sensor.ranges:
        checked = aided or sum(other.ranges for other in sensors) >= FIXING_BEACONS
        wanted = {"delay": aided, "mount": aided, "scale": checked, "offset": checked}
    elif sensor.locates:  # A localiser that gives a whole pose has taken its own mount out.
        wanted = {"delay": aided, "mount": aided and "yaw" not in sensor.measures}
    else:
        biased = _shows_its_bias(sensor, blueprint) or _skids(sensor, blueprint)
        # A scale that nothing reveals still belongs in the covariance of dead reckoning. But an
        # accelerometer would seem to reveal it, and is too weak a witness.
        scaled = any(s.has_track for s in sensors) if blueprint.driver else blueprint.body_velocity
        wanted = {"delay": aided, "scale": scaled, "offset": biased}
    return [kind for kind, is_wanted in wanted.items() if is_wanted]


def _shows_its_bias(sensor: Description, blueprint: Blueprint) -> bool:
    """Whether the turns are taken from this sensor, and a pose or the wheels' stops check them."""
    if blueprint.driver or not blueprint.body_velocity:
        return False
    return reference_of("yaw_rate", blueprint.sensors) is sensor and any(
        other.has_track or other.gives("yaw") or (other is not sensor and other.speedometer)
        for other in blueprint.sensors
    )
