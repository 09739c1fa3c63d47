"""Every parameter, declared once. Descriptors, validation and the reference page come from here."""

# `setting` returns a dataclasses.field, which is what the rule asks for.
# ruff: noqa: RUF009

import dataclasses
import re
from collections.abc import Iterable, Mapping, Sized
from dataclasses import dataclass, field
from typing import Any

from rtrakf_ros.core import ESTIMATORS, MAX_OUTPUTS, MAX_STATES, MAX_WINDOW, Matrix, Options
from rtrakf_ros.core.options import BATCHED_PERIOD, MAX_UPDATE_PERIOD
from rtrakf_ros.pipeline.errors import SettingsError, suggestion
from rtrakf_ros.pipeline.settings.declaration import (
    Declaration,
    declared_in,
    keyed_setting,
    later_setting,
    setting,
)
from rtrakf_ros.pipeline.settings.spelling import as_identifier, is_list, scalar_or_square

FORMAT_VERSION = 1
MAX_SENSORS = 32

_STRUCTURES = ("full", "diagonal", "scaled", "fixed")
_SENSOR_KEY = re.compile(r"sensors\.([A-Za-z0-9_]+)\.(?:(landmarks|beacons)\.(.+)|[^.]+)")
_OWNED_BY_ROS = re.compile(r"use_sim_time|start_type_description_service|qos_overrides\..*")
_RESERVED_NAMES = ("Q", "R", "filter", "control", "known_noise")


# fmt: off
@dataclass(frozen=True, eq=False)
class SensorSettings:
    """The parameters under `sensors.NAME`. Matrices are held as spelled, not yet shaped."""

    name: str
    topic: str | None = setting(
        "text", None, "Topic to read. Sensors may share one. Unset: the sensor's name.",
        group="Each sensor")
    type: str | None = setting(
        "text", None, "Message type, such as `Imu` or `sensor_msgs/msg/Imu`. Required.")
    frame_id: str | None = setting(
        "text", None, "Use only messages with this `header.frame_id`, as where the ranges to all "
        "beacons share a topic. Unset: all.")
    fields: tuple[str, ...] = setting(
        "names", (), "Quantities to use, such as `vx yaw_rate`. Unset: the type's usual ones.")
    reference: str | None = later_setting(
        "text", None, "What a reading is relative to. A twist: the `body`, the `world` (east, "
        "north and up) or the `medium` (water or air, whose current is learned). A pose or a "
        "point: the `world`, or a frame of its `own` that may drift. Unset: the world for a pose, "
        "and for a twist the body, if the model has a heading.",
        choices=("body", "world", "medium", "own"))
    only_at_rest: tuple[str, ...] = setting(
        "names", (), "Fields to use only while all of this sensor's fields are within ±0.02, such "
        "as the `yaw_rate` of wheels that skid. They stand in for another sensor of the same field "
        "that is silent for 0.5 s.")
    mount: Matrix | None = setting(
        "matrix", None, "Pose of the sensor in `base_frame`: x, y, yaw or x, y, z, roll, pitch, "
        "yaw (m, rad). Unset: from `/tf_static`, or else at the origin, aligned.")
    yaw_offset: float = later_setting(
        "float", 0.0, "Imu, QuaternionStamped, MagneticField: added to its heading, so that east "
        "reads zero (rad): π/2 if north reads zero. Unlike `mount` it turns no axes.",
        minimum=-7, maximum=7)
    declination: float | None = later_setting(
        "float", None, "Of a compass or a MagneticField: the angle from true to magnetic north "
        "(rad), east positive as NOAA gives it. Unset: 0.", minimum=-3.2, maximum=3.2)
    delay: float = later_setting(
        "float", 0.0, "Seconds by which the stamps are late.", minimum=-10, maximum=10)
    scale: Matrix | None = later_setting(
        "matrix", None, "Reading over true value, for speeds, rates and ranges: one for all of "
        "them, or one for each field. Unset: 1.", minimum=-1e6, maximum=1e6)
    offset: Matrix | None = later_setting(
        "matrix", None, "What each field reads where the true value is zero. A `bias` starts from "
        "it. Unset: 0.")
    calibrate: tuple[str, ...] = later_setting(
        "names", (), "Which of `delay`, `scale`, `mount` and `offset` to learn, starting from the "
        "given value; `none` holds all. Unset: what the other sensors can reveal.")
    differential: bool = later_setting(
        "bool", False, "Fuse a drifting pose by its increments, as velocities.")
    R0: Matrix | None = setting(
        "matrix", None, "First guess of the noise covariance, in the order of `fields`; with "
        "`covariance: scale`, of the factor. Unset: a rough size for each quantity.")
    r_structure: str | None = setting(
        "text", None, "Which entries of R are learned. Unset: diagonal, or scaled with "
        "`covariance: scale`.", choices=_STRUCTURES)
    r_floor: Matrix | None = setting(
        "matrix", None, "Least variance, one for all fields or one each. Unset: (1 mm)² or "
        "(1 mrad)² on the planar model, otherwise none.", minimum=0)
    covariance: str | None = setting(
        "text", None, "What to do with the message's own covariance. Unset: accuracy for "
        "NavSatFix and the PoseWithCovariance types, ignore for a gyro, otherwise follow.",
        choices=("ignore", "follow", "accuracy", "floor", "scale"))
    accuracy: Matrix | None = setting(
        "matrix", None, "Standard deviation of the sensor's whole error, one for all fields or one "
        "each, where its messages declare none. It is a floor under the slow error.",
        minimum=0, maximum=1e9)
    correlated_error: bool | None = setting(
        "bool", None, "Learn this sensor's slow error, so that the published covariance covers it. "
        "Unset: as the filter's `correlated_error`.")
    slow_error: Matrix | None = later_setting(
        "matrix", None, "First guess of the error that lasts 60 s and of that which lasts 3 s, in "
        "multiples of the accuracy, where they are states. Unset: 0.1, but 0.2 for a "
        "receiver's second.", minimum=1e-6, maximum=1e6)
    bias: tuple[str, ...] = setting(
        "names", (), "Fields with an offset to learn. Each adds a state `NAME_FIELD_bias`.")
    bias_sigma: Matrix | None = setting(
        "matrix", None, "Standard deviation of each bias at the start. Unset: a rough size for "
        "each quantity; any angle for a heading.", minimum=1e-12)
    bias_drift: Matrix | None = setting(
        "matrix", None, "How far each bias wanders in one second (standard deviation). Unset: "
        "1e-4 in the field's unit.", minimum=0)
    beacon: Matrix | None = setting(
        "matrix", None, "Range: position of the beacon in `world_frame`, x, y or x, y, z (m). "
        "Unset: the range is a plain signal.")
    beacons: Mapping[str, Matrix] = keyed_setting(
        "matrix", "Range: the same for each of many beacons. ID is the message's "
        "`header.frame_id`, with `_` for what is no letter or digit.")
    landmarks: Mapping[str, Matrix] = keyed_setting(
        "matrix", "The point or pose is a landmark's, seen from the sensor. This is where that is "
        "in `world_frame`: x, y, z, and optionally roll, pitch, yaw (m, rad). ID is as for "
        "`beacons`, or a transform's `child_frame_id`.")
    wheel_radius: float | None = setting(
        "float", None, "JointState on a robot: radius of the wheels (m).", minimum=1e-6)
    wheel_separation: float | None = setting(
        "float", None, "JointState on a robot: distance between left and right wheels (m).",
        minimum=1e-6)
    wheelbase: float | None = later_setting(
        "float", None, "AckermannDriveStamped, or a JointState with steering: distance from the "
        "fixed axle to the steered one (m).", minimum=1e-3)
    water_density: float | None = later_setting(
        "float", None, "FluidPressure: it is of water of this density (kg/m³), and gives the "
        "depth. Fresh water has 997, and the sea 1025. Unset: it is of air.",
        minimum=500, maximum=2000)
    timeout: float | None = setting(
        "float", None, "Silence after which the sensor is reported (s). Unset: five of its usual "
        "intervals, and at least 1 s.", minimum=1e-3, maximum=1e9)
    fault_detection: bool | None = later_setting(
        "bool", None, "Whether this sensor may be found at fault and left out. Unset: as the "
        "filter's `fault_detection`.")
    model: str | None = setting(
        "text", None, "Your own `MeasurementKind` or `SensorModel`, as `package.module:Class`.")

    def key(self, parameter: str) -> str:
        """Return the full name of one of this sensor's parameters."""
        return f"sensors.{self.name}.{parameter}"


@dataclass(frozen=True, eq=False)
class Settings:
    """All parameters of one filter. Matrices are held as spelled, not yet shaped."""

    model: str | None = setting(
        "text", None, "`matrices`, `random_walk`, `constant_velocity`, `constant_acceleration`, "
        "`planar`, `spatial`, `inertial`, or your own `MotionModel` as `package.module:Class`. "
        "Unset: matrices without sensors; spatial under water; planar with an Odometry, Imu, "
        "Twist, wheels, a heading, landmarks or `control_topic`; else constant velocity.",
        group="Model")
    dimensions: int | None = setting(
        "int", None, "Position axes of a kinematic model. Unset: those that the sensors measure.",
        minimum=1, maximum=3)
    holonomic: bool | None = setting(
        "bool", None, "Whether a planar robot can drive sideways; false also holds a spatial or "
        "an inertial one to its forward axis. Unset: on the plane, if a sensor measures `vy` or a "
        "whole pose. Beside a speed, a pose of landmarks or in a frame of its own does not count.")
    x0: Matrix | None = setting(
        "matrix", None, "Initial state, without biases. Unset: zero for matrices, otherwise taken "
        "from the first measurements.")
    P0: Matrix | None = setting(
        "matrix", None, "Covariance of the initial state. Unset: identity for matrices, "
        "otherwise wide.")

    state_size: int | None = setting(
        "int", None, "n. Unset: read from the matrices.", minimum=1, maximum=MAX_STATES,
        group="Your own matrices")
    measurement_size: int | None = setting(
        "int", None, "p. Unset: read from H or R0.", minimum=1, maximum=MAX_OUTPUTS)
    control_size: int | None = setting(
        "int", None, "Length of u. Unset: read from G, B or D, or 0.", minimum=0,
        maximum=MAX_STATES)
    state_names: tuple[str, ...] = setting(
        "names", (), "A name for each state. Unset: `x0`, `x1`, …")
    F: Matrix | None = setting("matrix", None, "Transition, n×n. Unset: from the `system` topic.")
    G: Matrix | None = setting("matrix", None, "Control input. Unset: from the `system` topic.")
    H: Matrix | None = setting("matrix", None, "Output, p×n. Unset: from the `system` topic.")
    A: Matrix | None = later_setting(
        "matrix", None, "In place of F: dx/dt = A x + B u + Γ w, discretised exactly between the "
        "stamps. Unset: F, or from the `system` topic.")
    B: Matrix | None = later_setting(
        "matrix", None, "In place of G, beside A. Unset: from the `system` topic.")
    D: Matrix | None = later_setting(
        "matrix", None, "Feedthrough: y = H x + D u + v. Unset: zero, or from the `system` topic.")
    noise_input: Matrix | None = setting(
        "matrix", None, "Γ, n×k; Q0 is then k×k. Unset: identity, or from the `system` topic.")
    pairing_timeout: float = setting(
        "float", 0.5, "Longest wait of a measurement for its `system` and `control` (s).",
        minimum=0, maximum=3600)

    Q0: Matrix | None = setting(
        "matrix", None, "First guess of the process noise: a covariance per step with F, "
        "otherwise a density per second. For matrices it may be singular. Unset: identity, or the "
        "model's own.", group="Noise")
    R0: Matrix | None = setting(
        "matrix", None, "First guess of the noise on the `measurement` topic, or of each sensor "
        "without its own. Unset: identity for matrices.")
    q_structure: str | None = setting(
        "text", None, "Which entries of Q are learned. Unset: full for matrices, otherwise "
        "diagonal.", choices=_STRUCTURES)
    r_structure: str | None = setting(
        "text", None, "Which entries of R are learned, on the `measurement` topic or for each "
        "sensor without its own. Unset: full for matrices.", choices=_STRUCTURES)
    q_floor: Matrix | None = setting(
        "matrix", None, "Least variance of Q, one for all axes or one each. Unset: none, or the "
        "model's own.", minimum=0)
    r_floor: Matrix | None = setting(
        "matrix", None, "Least variance of R, on the `measurement` topic or for each sensor "
        "without its own.", minimum=0)
    correlated_error: bool | None = setting(
        "bool", None, "Learn each sensor's slow error and inflate the published covariance by it. "
        "Unset: on for positions, ranges and a heading beside a track, otherwise off.")

    adapt: bool = setting(
        "bool", True, "Learn the noise. May be changed while running, to freeze and resume.",
        live=True, group="Learning")
    estimator: str | None = setting(
        "text", None, "How the noise is learned. Unset: combined for matrices, otherwise "
        "innovations.", choices=ESTIMATORS)
    update_period: int | None = later_setting(
        "int", None, "Measurements for each solve, once the estimate has settled. Unset: 1 for "
        "matrices, unless they have so many unknowns that a solve is slow; 5 for named sensors.",
        minimum=1, maximum=MAX_UPDATE_PERIOD)
    window: int | None = setting(
        "int", None, "The paper's m, for differences. Unset: follows from the model.",
        minimum=1, maximum=MAX_WINDOW)
    lags: int | None = setting(
        "int", None, "The paper's P, for differences. Unset: follows from the model.",
        minimum=0, maximum=MAX_WINDOW)
    weighting: str = setting(
        "text", "whitened", "Weights of the differences; identity is the paper as printed.",
        choices=("whitened", "identity"))
    min_eigenvalue: float | None = setting(
        "float", None, "The paper's ε, below which no learned eigenvalue falls. Unset: relative, "
        "so that units don't matter.", minimum=0)
    residual_covariance: Matrix | None = setting(
        "matrix", None, "The paper's R_W, for identity weighting: a number, a diagonal or rows.")
    initial_theta_covariance: Matrix | None = setting(
        "matrix", None, "The paper's Ψ₀, for identity weighting: a number, a diagonal or rows.")
    forgetting_time: float | None = setting(
        "float", None, "Age at which evidence has faded to 1/e (s; steps with F). Unset: "
        "never forget.", minimum=0)
    detect_change: bool = setting("bool", True, "Relearn quickly when the noise shifts.")
    gate: float | None = setting(
        "float", None, "Probability with which a good measurement passes the outlier gate; 1 "
        "turns it off. Unset: the estimator's own.", minimum=0.5, maximum=1)
    fault_detection: bool = later_setting(
        "bool", True, "Find the sensors that are at fault, and leave them out. Without it the gate "
        "and the checks of clocks and silence remain.")

    input_format: str = setting(
        "text", "stamped", "`measurement`, `control` and `system` are PointCloud2 (stamped) or "
        "Float64MultiArray (plain).", choices=("stamped", "plain"), group="Input")
    max_delay: float | None = setting(
        "float", None, "How long a measurement is held so that earlier ones can overtake it (s). "
        "Unset: 0 with one topic; with several 0.1, raised up to 1 if a sensor is always later.",
        minimum=0, maximum=3600)
    queue_size: int = setting(
        "int", 10_000, "Most messages waiting in any one queue.", minimum=1, maximum=1_000_000)
    datum: Matrix | None = setting(
        "matrix", None, "Origin for NavSatFix: latitude, longitude (degrees) and optionally "
        "altitude (m). Unset: the first good fix.")
    datum_yaw: float = later_setting(
        "float", 0.0, "Direction of the x axis of `world_frame` at `datum`, counter-clockwise from "
        "east (rad).", minimum=-7, maximum=7)
    control_topic: str | None = setting(
        "text", None, "Velocity command for the planar model or your own, such as `cmd_vel`. "
        "Unset: none.")
    control_type: str = setting(
        "text", "twist", "The command is a Twist or a TwistStamped.",
        choices=("twist", "twiststamped"))
    control_time_constant: float = setting(
        "float", 0.3, "How quickly the robot's velocity follows the command (s).",
        minimum=1e-3, maximum=3600)
    control_timeout: float = setting(
        "float", 0.5, "Age at which a command no longer counts (s).", minimum=0, maximum=1e9)

    frequency: float = setting(
        "float", 0.0, "Rate of `odometry/filtered` and TF (Hz); 0 is once per measurement. TF is "
        "predicted in between where it would be over 0.05 s old.",
        minimum=0, maximum=1000, group="Output")
    odometry_topic: str = later_setting(
        "text", "odometry/filtered", "Where the odometry is published.")
    publish_tf: bool = setting(
        "bool", False, "Broadcast `world_frame` → `base_frame`, or `world_frame` → `odom_frame` "
        "where those two differ.")
    world_frame: str = setting("text", "odom", "Frame of the estimated pose: `odom` or `map`.")
    odom_frame: str = setting("text", "odom", "The continuous frame of REP 105.")
    base_frame: str = setting("text", "base_link", "The robot's frame.")

    autostart: bool = setting(
        "bool", False, "Configure and activate the node at start.", group="Node")
    bond: bool = later_setting(
        "bool", False, "Keep a bond with Nav2's lifecycle manager while active.")
    noise_file: str = setting("text", "tuned.yaml", "Where `~/save_noise` writes.")
    format_version: int = setting(
        "int", FORMAT_VERSION, "Version of this parameter format.", minimum=1)

    sensors: tuple[SensorSettings, ...] = ()
    given: Mapping[str, object] = field(default_factory=dict)
    """The parameters that were set, parsed, under their dotted names."""
    # fmt: on

    @classmethod
    def from_parameters(cls, parameters: Mapping[str, object]) -> "Settings":
        """Check parameters with ROS-style dotted names. None, "" and [] count as unset."""
        _check_version(parameters.get("format_version"))
        known = {declaration.name: declaration for declaration in declarations(parameters)}
        given = {}
        for name, value in parameters.items():
            if _OWNED_BY_ROS.fullmatch(name) or (name == "sensors" and _is_unset(value)):
                continue
            if name not in known:
                raise SettingsError(_unknown_parameter(name, known))
            if not _is_unset(value):
                given[_respelled(name)] = known[name].parse(value)
        sensors = tuple(_sensor_settings(name, given) for name in _sensor_names(given))
        own: dict[str, Any] = {name: value for name, value in given.items() if "." not in name}
        return cls(**own, sensors=sensors, given=given)

    def engine_options(self, default_estimator: str) -> dict[str, Any]:
        """Return the keywords of the core's Options."""
        options = {option.name: getattr(self, option.name) for option in dataclasses.fields(Options)
                   if hasattr(self, option.name)}  # fmt: skip
        for name in ("residual_covariance", "initial_theta_covariance"):
            options[name] = scalar_or_square(name, options[name])
        if self.sensors and self.update_period is None:
            options["update_period"] = BATCHED_PERIOD
        return options | {"estimator": self.estimator or default_estimator}

    def refuse(self, names: Iterable[str], why: str) -> None:
        """Raise if one of these parameters was set: ignoring it would mislead."""
        for name in names:
            if name in self.given:
                raise SettingsError(f"{name}: {why}")


def declarations(parameter_names: Iterable[str] = ()) -> list[Declaration]:
    """List the filter's parameters, and those of each sensor that the given names mention."""
    found, names = list(declared_in(Settings).values()), list(parameter_names)
    for sensor in _sensor_names(names):
        for one in declared_in(SensorSettings, f"sensors.{sensor}.").values():
            entries = (name for name in names if name.startswith(f"{one.name}."))
            found += [dataclasses.replace(one, name=n) for n in entries] if one.keyed else [one]
    return found


def _respelled(name: str) -> str:
    """Let the ID of a landmark or a beacon be written as its frame is."""
    match = _SENSOR_KEY.fullmatch(name)
    return name[: match.start(3)] + as_identifier(match[3]) if match and match[3] else name


def _sensor_names(parameter_names: Iterable[str]) -> list[str]:
    """Sorted, so that the order of the states does not depend on who parsed the file."""
    names = {match[1] for name in parameter_names if (match := _SENSOR_KEY.fullmatch(name))}
    if len(names) > MAX_SENSORS:
        raise SettingsError(f"sensors: at most {MAX_SENSORS} are supported, got {len(names)}")
    return sorted(names)


def _sensor_settings(name: str, given: Mapping[str, Any]) -> SensorSettings:
    if name in _RESERVED_NAMES:
        raise SettingsError(f"sensors.{name}: that name is reserved; choose another")
    prefix = f"sensors.{name}."
    own = {key[len(prefix) :]: value for key, value in given.items() if key.startswith(prefix)}
    if "type" not in own:
        raise SettingsError(f"{prefix}type is missing: name the message type, such as Odometry")
    for entry in [key for key in own if "." in key]:
        table, _, identifier = entry.partition(".")
        own.setdefault(table, {})[identifier] = own.pop(entry)
    return SensorSettings(name, **own)


def _check_version(version: object) -> None:
    """Comes first, since a newer file may also hold parameters that are unknown here."""
    if _is_unset(version):
        return
    if declared_in(Settings)["format_version"].parse(version) > FORMAT_VERSION:
        raise SettingsError(
            f"format_version: {version} is newer than this rtrakf_ros reads ({FORMAT_VERSION}); "
            "upgrade it"
        )


def _is_unset(value: object) -> bool:
    if isinstance(value, str):
        return not value.strip()
    return value is None or (is_list(value) and isinstance(value, Sized) and len(value) == 0)


def _unknown_parameter(name: str, known: Iterable[str]) -> str:
    if name.startswith("sensors") and not _SENSOR_KEY.fullmatch(name):
        return (
            f"unknown parameter '{name}': write sensors.NAME.SETTING, where NAME has only "
            "letters, digits and underscores, or sensors.NAME.landmarks.ID or beacons.ID"
        )
    prefix, _, last = name.rpartition(".")
    if prefix and last in ("landmark", "landmarks", "beacons"):
        return f"unknown parameter '{name}': write each as {name.rstrip('s')}s.ID: [x, y, z]"
    siblings = [other.rpartition(".")[2] for other in known if other.rpartition(".")[0] == prefix]
    return f"unknown parameter '{name}'" + (suggestion(last, siblings) or suggestion(name, known))
