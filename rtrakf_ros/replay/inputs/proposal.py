"""Choosing sensors and a model for a recording, where the parameters name none."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtrakf_ros.core import MAX_STATES
from rtrakf_ros.pipeline import (
    MESSAGE_TYPES,
    MessageError,
    Pipeline,
    Settings,
    make_reader,
)
from rtrakf_ros.pipeline.messages.arrays import PLAIN_TYPE
from rtrakf_ros.pipeline.messages.readers import IMU_TYPE, JOINT_TYPE, ODOMETRY_TYPE
from rtrakf_ros.pipeline.models.kinematic import KINEMATIC_MODELS
from rtrakf_ros.pipeline.quantities import POSITION
from rtrakf_ros.pipeline.settings.parameter_file import Tuned
from rtrakf_ros.replay import wording
from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.inputs import topics
from rtrakf_ros.replay.inputs.bags import Bag
from rtrakf_ros.replay.inputs.bags.channel import decode
from rtrakf_ros.replay.inputs.recording import Recording
from rtrakf_ros.replay.inputs.routes import REMAP
from rtrakf_ros.replay.inputs.sampling import first_look, scene_of
from rtrakf_ros.replay.inputs.tables import PlantShape, Table
from rtrakf_ros.replay.inputs.truth import truth_topic
from rtrakf_ros.replay.request import Request
from rtrakf_ros.replay.survey import MODELS, Plan, frames, propose
from rtrakf_ros.replay.survey.account import left_out
from rtrakf_ros.replay.survey.names import sensor_names

Parameters = dict[str, object]

_SAMPLE = 1000  # Messages, from all over the bag, that are looked at beforehand.
_MATRIX_KEYS = ("F", "A", "H", "state_size", "measurement_size")
# Wheels skid in turns, so those are the gyro's to measure. At rest the wheels show its bias.
_WHEELS_AND_GYRO: dict[str, Parameters] = {
    ODOMETRY_TYPE: {"only_at_rest": ["yaw_rate"]},
    IMU_TYPE: {"bias": ["yaw_rate"]},
}


class _UndecidedError(ReplayError):
    """The topics' types do not settle what to filter. Their values may."""


class Choice(NamedTuple):
    """What a replay runs."""

    parameters: Parameters
    topics: Sequence[str]
    """As `--topic` takes them."""
    plan: Plan | None = None
    """The survey's, if it took one."""


def choose(recording: Recording, request: Request, truth: str | None, rival: str | None) -> Choice:
    """Take what the parameters, `--topic` or a lone sensor say. Otherwise choose as init does."""
    try:
        return Choice(*complete(recording, request, truth))
    except _UndecidedError:
        model = str(request.parameters.get("model") or "").lower()
        if request.topics or model not in ("", *MODELS):
            raise
        assert isinstance(recording, Bag)
        plan = propose(scene_of(recording), truth, model=model, rival=rival)
        if not plan.sensors:
            raise
        return Choice({**plan.parameters, **request.parameters}, (), plan)


def plan_for(
    recording: Recording, asked: Sequence[str], truth: str | None, model: str | None
) -> Plan:
    """Survey a robot's bag. A table, a plant or a lone signal gets what replay would run."""
    plan = Plan()
    if isinstance(recording, Bag):
        truth = topics.find(recording, truth) if truth else None
        asked = [topics.find(recording, name) for name in asked]
        found = asked or topics.candidates(recording, [truth])
        if not any(recording.topics[topic].type in topics.ARRAY_TYPES for topic in found):
            plan = propose(scene_of(recording), truth, asked, model)
        if plan.sensors:
            return plan
        truth = truth or truth_topic(recording, None)
    request = Request(recording.path, Path(), {"model": model} if model else {}, asked)
    try:
        parameters, _ = complete(recording, request, truth)
    except ReplayError as error:
        reasons = [*left_out(plan), *(question.text for question in plan.questions)]
        raise ReplayError(" ".join([*reasons, str(error)])) from None
    return Plan(Tuned(node_settings(recording, parameters) | parameters), questions=plan.questions)


def node_settings(recording: Recording, parameters: Parameters) -> Parameters:
    """Return what the node needs beyond the chosen sensors: to start, and to name its frames."""
    settings: Parameters = {"autostart": True}
    pipeline = Pipeline(Settings.from_parameters(parameters))
    if not pipeline.has_pose:
        return settings
    if pipeline.earth:
        settings["world_frame"] = frames.MAP
    if not isinstance(recording, Bag):
        return settings
    sensors = pipeline.settings.sensors
    read = {s.name: s.topic for s in sensors if s.topic and s.topic in recording.topics}
    scene = first_look(recording, list(read.values()))
    streams = {name: scene.streams[topic] for name, topic in read.items() if topic in scene.streams}
    placed = [s for name, s in streams.items() if "x" in pipeline.sensor_quantities[name]]
    tree = scene.static_tree(list(read.values()))
    base = frames.base_frame(list(streams.values()), tree)
    odom = frames.odom_frame(list(streams.values()), tree, base, None)
    if world := frames.fixed_frame(placed, "") or (frames.MAP if pipeline.earth else ""):
        settings["world_frame"] = world
    elif not placed:
        settings["world_frame"] = odom
    return settings | {"odom_frame": odom, "base_frame": base}


def complete(
    recording: Recording, request: Request, truth: str | None
) -> tuple[Parameters, Sequence[str]]:
    """Return the user's parameters on top of any that had to be chosen, and the topics to feed."""
    given = dict(request.parameters)
    if isinstance(recording, Table) and request.topics:
        raise ReplayError("a table has no topics; leave out --topic, or choose with --columns")
    if isinstance(recording, Table) and not request.table.plant:
        _refuse_signals_without_matrices(recording)
    if is_complete(given):
        return given, request.topics
    is_inertial = str(given.get("model")).lower() == "inertial"
    if isinstance(recording, Table):
        if is_inertial:
            raise ReplayError("model inertial needs an Imu topic, and so a bag; this is a table")
        return _for_table(recording) | given, ()
    remaps = [entry for entry in request.topics if REMAP in entry]
    named = (entry for entry in request.topics if REMAP not in entry)
    chosen = list(dict.fromkeys(topics.find(recording, name) for name in named))
    if is_inertial:
        chosen = _with_imu(recording, chosen, truth)
    chosen = chosen or [_only_topic(recording, truth)]
    return _for_topics(recording, chosen, given) | given, [*chosen, *remaps]


def is_complete(parameters: Mapping[str, object]) -> bool:
    """Tell whether the parameters name sensors or matrices, so that nothing is left to choose."""
    return any(key in _MATRIX_KEYS or key.endswith(".type") for key in parameters)


def own_plant(parameters: Mapping[str, object]) -> PlantShape | None:
    """Return the sizes and states of the user's own matrices, if the parameters have those."""
    if not is_complete(parameters):
        return None
    pipeline = Pipeline(Settings.from_parameters(parameters))
    if pipeline.model_name != "matrices":
        return None
    return PlantShape(len(pipeline.sensor_fields["R"]), pipeline.control_size, pipeline.state_names)


def _refuse_signals_without_matrices(table: Table) -> None:
    if unusable := table.controls or list(table.signals) * table.has_position:
        raise ReplayError(
            f"the table has {wording.listed(unusable)}, which only your own matrices can use; "
            "give F, G and H, or A, B and H, with --params or --set"
        )


def _random_walk(outputs: int) -> Parameters:
    same = np.eye(outputs)
    return {"model": "matrices", "measurement_size": outputs, "F": same, "H": same}


def _for_table(table: Table) -> Parameters:
    """Describe the sensor that would send the table's rows to the node."""
    if table.outputs:
        return _random_walk(len(table.outputs))
    name, type_name = "position", "PointStamped"
    if table.geodetic:
        name, type_name = "fix", "NavSatFix"
    elif "range" in table.fields:
        name, type_name = "range", "Range"
    own: Parameters = {"type": type_name, "fields": list(table.fields)}
    if table.states_accuracy and not table.geodetic:  # For a fix, this is the default.
        own["covariance"] = "accuracy"
    return {f"sensors.{name}.{key}": value for key, value in own.items()}


def _only_topic(bag: Bag, truth: str | None, besides: Sequence[str] = ()) -> str:
    """Return the topic to filter, or ask which."""
    found = topics.candidates(bag, [truth, *besides])
    if not found:
        present = [name for name, topic in bag.topics.items() if topic.messages]
        remedy = "record the sensor too" if truth else topics.what_is_usable(bag)
        raise ReplayError(f"nothing to filter among {topics.listed(bag, present)}; {remedy}")
    if len(found) > 1:
        listed = topics.listed(bag, found)
        raise _UndecidedError(
            f"several topics could serve: {listed}; choose with --topic, or repeat it to fuse them"
        )
    return found[0]


def _with_imu(bag: Bag, chosen: list[str], truth: str | None) -> list[str]:
    """Return the Imu that is to drive the inertial model, and its aids: as named, or the one."""
    imus = [topic for topic in chosen if bag.topics[topic].type == IMU_TYPE] or topics.imus(bag)
    if not imus:
        raise ReplayError("model inertial needs an Imu topic, and the bag has none")
    if len(imus) > 1 and imus[0] not in chosen:
        raise ReplayError(f"the Imu could be {wording.listed(imus)}; choose with --topic")
    if not chosen and topics.candidates(bag, [truth, *imus]):
        chosen = [_only_topic(bag, truth, besides=imus)]
    return list(dict.fromkeys([imus[0], *chosen]))


def _for_topics(bag: Bag, chosen: Sequence[str], given: Parameters) -> Parameters:
    """Make each topic a sensor. Several are fused as in the example configurations."""
    if len(chosen) == 1 and bag.topics[chosen[0]].type in topics.ARRAY_TYPES:
        return _for_arrays(bag, chosen[0])
    parameters: Parameters = {}
    is_kinematic = len(chosen) == 1 and given.get("model") in (None, *KINEMATIC_MODELS)
    has_both = {bag.topics[topic].type for topic in chosen} >= _WHEELS_AND_GYRO.keys()
    is_usual_robot = has_both and given.get("model") in (None, "planar")
    for topic, name in zip(chosen, sensor_names(chosen), strict=True):
        type_name = bag.topics[topic].type
        if type_name not in MESSAGE_TYPES:
            what = topics.listed(bag, [topic])
            raise ReplayError(f"{what} cannot serve as a sensor; {topics.what_is_usable(bag)}")
        own: Parameters = {"topic": topic, "type": topics.last_part(type_name)}
        sample = _sample(bag, topic)
        if f"sensors.{name}.frame_id" not in given:
            _refuse_mixed_frames(topic, name, sample)
        if type_name == JOINT_TYPE:
            own["fields"] = _joints(topic, sample)
        elif is_kinematic and (fields := _fields_when_alone(type_name, sample)):
            own["fields"], parameters["model"] = fields, "constant_velocity"
        elif is_usual_robot and f"sensors.{name}.fields" not in given:
            own |= _WHEELS_AND_GYRO.get(type_name, {})
        parameters |= {f"sensors.{name}.{key}": value for key, value in own.items()}
    return parameters


def _sample(bag: Bag, topic: str) -> list[Any]:
    """Return pairs of neighbours, since an even stride could keep missing one of two senders."""
    stride = 2 * (bag.topics[topic].messages // _SAMPLE + 1)
    records = (record for i, record in enumerate(bag.records([topic])) if i % stride < 2)
    decoded = (decode(channel, data) for channel, _, data in records)
    found = [message for message in decoded if message is not None]
    if not found:
        what = topics.listed(bag, [topic])
        raise ReplayError(f"the messages on {what} cannot be decoded; copy or record the bag again")
    return found


def _refuse_mixed_frames(topic: str, name: str, sample: Sequence[Any]) -> None:
    """Several beacons or markers often share a topic, and are not one signal."""
    seen = [message.header.frame_id for message in sample if hasattr(message, "header")]
    if sum(a != b for a, b in pairwise(seen)) > max(len(seen) / 10, 1):
        names = sorted(set(seen))
        raise _UndecidedError(
            f"{topic} mixes the frames {wording.listed(names)}; describe each in --params, or "
            f"choose one, as in --set sensors.{name}.frame_id={names[-1]}"
        )


def _fields_when_alone(type_name: str, sample: Sequence[Any]) -> list[str]:
    """Leave out a height that never changes, and the position of an Odometry that sets none."""
    if type_name == IMU_TYPE:
        return ["yaw_rate"]
    if "x" not in MESSAGE_TYPES[type_name]:
        return []
    reader, positions = make_reader(type_name, POSITION), [np.full(3, np.nan)]
    for message in sample:
        with suppress(MessageError):
            x, y, z = reader.read(message)[0]
            positions.append(np.array([x, y, getattr(message, "altitude", z)]))  # Earth curves.
    low, high = np.fmin.reduce(positions), np.fmax.reduce(positions)
    if type_name == ODOMETRY_TYPE and not np.any(low < high):
        return []
    return list(POSITION if low[2] < high[2] else POSITION[:2])


def _joints(topic: str, sample: Sequence[Any]) -> list[str]:
    """List the joints that move: the noise of a constant cannot be learned."""
    seen: dict[str, set[float]] = {}
    for message in sample:
        for name, position in zip(message.name, message.position, strict=False):
            if name.strip() and np.isfinite(position):
                seen.setdefault(name, set()).add(position)
    if not seen:
        raise ReplayError(f"{topic} has no joint positions; describe the sensor in --params")
    moving = [name for name, positions in seen.items() if len(positions) > 1]
    return (moving or list(seen))[: MAX_STATES // 3]


def _for_arrays(bag: Bag, topic: str) -> Parameters:
    """Read the sizes off the node's own topics. With no ``system``, y is a random walk."""
    namespace = topic.rpartition("/")[0]
    is_plain = bag.topics[topic].type == PLAIN_TYPE
    y = topics.first_arrays(bag, topic, "y").get("y")
    if y is None or not y.size:
        raise ReplayError(f"{topic} has no array y; {topics.what_is_usable(bag)}")
    parameters: Parameters = {"model": "matrices", "measurement_size": y.size}
    if is_plain:
        parameters["input_format"] = "plain"
    system = f"{namespace}/{topics.SYSTEM}"
    if system not in bag.topics or not bag.topics[system].messages:
        return parameters | _random_walk(y.size)
    matrices = {} if is_plain else topics.first_arrays(bag, system, "")
    if "H" not in matrices or matrices.keys().isdisjoint({"F", "A"}):
        raise ReplayError(
            f"{system} does not name F and H, or A and H; give the node's file with --params"
        )
    n = max(matrices["H"].size // y.size, 1)
    rows = {"G": n, "B": n, "D": y.size}
    m = next((matrices[name].size // rows[name] for name in rows if name in matrices), 0)
    if (k := np.size(matrices.get("noise_input", ())) // n) not in (0, n):
        parameters["Q0"] = np.eye(k)  # Its rows tell how wide the noise input is.
    return parameters | {"state_size": n, "control_size": m}
