"""A recording's samples, in a fixed order, as calls on a pipeline."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline import LocalFrame, MessageError, Output, Pipeline
from rtrakf_ros.pipeline.frames.tree import STATIC_TOPIC, TF_TOPIC
from rtrakf_ros.pipeline.messages.geodesy import Datum, is_on_earth
from rtrakf_ros.replay import wording
from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.inputs import topics
from rtrakf_ros.replay.inputs.bags import Bag
from rtrakf_ros.replay.inputs.routes import find_routes
from rtrakf_ros.replay.inputs.static_frames import known_from_the_start, static_topics
from rtrakf_ros.replay.inputs.tables import Table

Delivery = Callable[[Pipeline], list[Output]]

_POSE_TYPE = "geometry_msgs/msg/PoseWithCovarianceStamped"


class BagFeed:
    """Messages arrive at their bag times, as they did at the recorder."""

    def __init__(self, bag: Bag, pipeline: Pipeline, asked: Sequence[str]) -> None:
        self._bag, self._pipeline = bag, pipeline
        inputs = {name: type_name for name, type_name in pipeline.inputs if name != TF_TOPIC}
        self._routes = find_routes(bag, inputs, asked)
        self._inputs: dict[str, list[str]] = {}
        for name, topic in self._routes.items():
            self._inputs.setdefault(topic, []).append(name)
        poses = topics.matches(bag, topics.SET_POSE) if pipeline.has_pose else []
        if len(poses) == 1 and bag.topics[poses[0]].type == _POSE_TYPE:
            self._inputs.setdefault(poses[0], [])
        static = static_topics(bag, self._routes.values()) if pipeline.uses_static_frames else []
        self._inputs.update({topic: [STATIC_TOPIC] for topic in static})
        self._frames = known_from_the_start(bag, static)

    def __len__(self) -> int:
        return sum(self._bag.topics[topic].messages for topic in self._inputs) + len(self._frames)

    def __iter__(self) -> Iterator[Delivery]:
        for frames in self._frames:
            yield partial(_push, [STATIC_TOPIC], frames, 0)
        for topic, message, bag_ns in self._bag.messages(self._inputs):
            if names := self._inputs[topic]:
                yield partial(_push, names, message, bag_ns)
            elif message is not None:
                yield partial(_set_pose, message)

    @property
    def datum(self) -> LocalFrame | None:
        """The origin of latitudes and longitudes, once there is one."""
        return self._pipeline.datum

    def notes(self, truth: str | None) -> list[str]:
        """Name the mounts that were found, and the sensors that could be fused too."""
        bag, taken = self._bag, {*self._inputs, truth}
        unused = [t for t in bag.topics if t not in taken and topics.is_usable(bag, t)]
        if self._pipeline.model_name != "inertial":
            unused = [t for t in unused if not topics.needs_inertial(bag.topics[t].type)]
        more = f"Not filtered, but usable with --topic: {wording.listed(unused)}."
        return [*self._pipeline.frame_notes(), *[more] * bool(unused)]

    def origin(self, input_name: str) -> str:
        """Say where an input comes from."""
        return self._routes.get(input_name, f"{input_name}, which the bag lacks")


class TableFeed:
    """Rows go to the filter's one sensor: by the names of its fields, or to y in their order."""

    def __init__(self, table: Table, pipeline: Pipeline) -> None:
        self._table = table
        self._datum = Datum(pipeline.datum)
        (self._sensor, fields), *others = pipeline.sensor_fields.items()
        if others:
            names = ", ".join(pipeline.sensor_fields)
            raise ReplayError(
                f"a table feeds one sensor, but the parameters have {names}; keep one"
            )
        self._input = pipeline.inputs[0].topic
        self._entries = _entries(table, fields, by_name=pipeline.model_name != "matrices")

    def __len__(self) -> int:
        return len(self._table.rows)

    def __iter__(self) -> Iterator[Delivery]:
        for block in self._table.rows.blocks():
            # The fourth entry stands for the fields that the table does not have.
            positions, variances = (
                np.column_stack([block[name], np.full(len(block), math.nan)])
                for name in ("position", "variance")
            )
            variances = np.nan_to_num(variances[:, self._entries])
            rows = block["stamp"].tolist(), positions, variances, variances.any(axis=1).tolist()
            for stamp, position, variance, is_declared in zip(*rows, strict=True):
                if self._table.geodetic and not self._locate(position):
                    yield self._no_fix
                    continue
                covariance = np.diag(variance) if is_declared else None
                yield partial(self._push, stamp, position[self._entries], covariance)

    @property
    def datum(self) -> LocalFrame | None:
        """The origin of latitudes and longitudes, once there is one."""
        return self._datum.frame

    def notes(self, _truth: str | None) -> list[str]:
        """Say what was assumed or left out in reading."""
        return self._table.notes

    def origin(self, _input_name: str) -> str:
        """Say where an input comes from."""
        headings = self._table.headings
        used = [heading for role, heading in headings.items() if not role.startswith("true_")]
        return f"columns {', '.join(used)}"

    def _locate(self, position: Vector) -> bool:
        latitude, longitude, altitude, _ = position.tolist()
        if not is_on_earth(latitude, longitude) or latitude == longitude == 0:
            return False
        position[:3] = self._datum.locate(latitude, longitude, altitude)
        return True

    def _push(self, stamp: int, y: Vector, R: Matrix | None, pipeline: Pipeline) -> list[Output]:
        return pipeline.push_sample(self._sensor, stamp, y, R)

    def _no_fix(self, pipeline: Pipeline) -> list[Output]:
        pipeline.drop(self._input, "no_fix", "the row has no valid latitude and longitude")
        return []


Feed = BagFeed | TableFeed


def _entries(table: Table, fields: Sequence[str], *, by_name: bool) -> list[int]:
    """Return the entry of a row's position that holds each field."""
    has = table.fields
    if by_name and not set(fields).isdisjoint(has):
        present: Mapping[str, int] = {name: entry for entry, name in enumerate(table.quantities)}
        return [present.get(name, 3) for name in fields]
    if not by_name and len(fields) == len(has) - 1 and has[-1] == "z":
        table.notes.append("The height was not used, since the matrices have no entry for it.")
        has = has[:-1]
    if len(fields) == len(has) and not by_name:
        return list(range(len(has)))
    raise ReplayError(
        f"the parameters expect {', '.join(fields)}, but the table has {', '.join(has)}; "
        "change one of them, or choose with --columns"
    )


def _push(names: Sequence[str], message: Any, bag_ns: int, pipeline: Pipeline) -> list[Output]:
    outputs = []
    for name in names:
        if message is None:
            pipeline.drop(name, "undecodable", "the bytes do not fit the topic's type")
        else:
            outputs += pipeline.push(name, message, bag_ns)
    return outputs


def _set_pose(message: Any, pipeline: Pipeline) -> list[Output]:
    try:
        pipeline.set_pose(message)
    except MessageError as error:
        if pipeline.on_drop:
            pipeline.on_drop(topics.SET_POSE, error.reason, str(error))
    return []
