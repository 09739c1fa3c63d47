"""One ekf_node or ukf_node as the parameters of one of our nodes."""

from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.migration.inputs import CONFIG, Input, read_inputs
from rtrakf_ros.replay.migration.navsat import georeference
from rtrakf_ros.replay.migration.section import Section
from rtrakf_ros.replay.migration.sensors import GNSS, PLANAR, choose_model, translate

Parameters = dict[str, object]
USUAL_FREQUENCY = 30.0  # Hz; robot_localization's default


def translate_filter(section: Section, navsat: Section | None, fix_topic: str) -> Parameters:
    """Return the parameters under their dotted names. The sections keep the account."""
    inputs = read_inputs(section, has_navsat=navsat is not None)
    model = choose_model(section, inputs)
    sensors = translate(inputs, model, fix_topic)
    if not sensors:
        raise ReplayError(f"{section.name}: no _config has a field that can be fused")
    parameters: Parameters = {
        "autostart": True,
        "model": model,
        "frequency": section.take("frequency", "float", USUAL_FREQUENCY),
        "publish_tf": section.take("publish_tf", "bool", True),
        **_frames(section),
        **_control(section, model),
        **_start(section, model, inputs),
    }
    if section.take("use_sim_time", "bool", False):
        parameters["use_sim_time"] = True
    if GNSS in sensors:
        if navsat is None:
            section.advice.append(
                "navsat_transform's parameters were not found. If it has a datum or a yaw_offset, "
                "name its file too."
            )
        parameters |= georeference(navsat or section, sensors)
    for name, sensor in sensors.items():
        parameters |= {f"sensors.{name}.{key}": value for key, value in sensor.items()}
    return parameters


def _frames(section: Section) -> Parameters:
    odom = section.take("odom_frame", "text", "odom")
    frames = {
        "world_frame": section.take("world_frame", "text", odom),
        "odom_frame": odom,
        "base_frame": section.take("base_link_frame", "text", "base_link"),
    }
    if frames["world_frame"] == odom and "map_frame" in section.values:
        section.drop("map_frame", "a filter in the odom frame has no use for it")
    section.take("map_frame", "text")
    prefix = section.take("tf_prefix", "text", "").strip("/")
    return {key: f"{prefix}/{frame.lstrip('/')}".lstrip("/") for key, frame in frames.items()}


def _control(section: Section, model: str) -> Parameters:
    if not section.take("use_control", "bool", False):
        return {}
    if model != "planar":
        section.drop("use_control", "only the planar model takes a command")
        return {}
    stamped = section.take("stamped_control", "bool")
    if stamped is None:
        section.advice.append("If cmd_vel is a TwistStamped, set control_type: twiststamped.")
    parameters: Parameters = {"control_topic": "cmd_vel"}
    parameters["control_type"] = "twiststamped" if stamped else "twist"
    if timeout := section.take("control_timeout", "float"):
        parameters["control_timeout"] = timeout
    return parameters


def _start(section: Section, model: str, inputs: list[Input]) -> Parameters:
    state = section.take("initial_state", "matrix")
    if state is None or not state.any():
        return {}
    if state.size != len(CONFIG):
        raise ReplayError(f"{section.name}: initial_state: expected 15 numbers, got {state.size}")
    absolute = [one for one in inputs if not (one.differential or one.relative)]
    if any(one.among(("x", "y", "yaw")) for one in absolute) or model == "constant_velocity":
        section.drop("initial_state", "the first measurements of the pose take its place")
        return {}
    by_name = dict(zip(CONFIG, state.ravel().tolist(), strict=True))
    states = {"planar": PLANAR, "spatial": q.POSE + q.TWIST}.get(model, q.POSE)
    return {"x0": [by_name[name] for name in states]}
