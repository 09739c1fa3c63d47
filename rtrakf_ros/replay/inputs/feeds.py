"""A recording's samples, in a fixed order, as calls on a pipeline."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.linalg import Mask
from rtrakf_ros.pipeline import LocalFrame, MessageError, Output, Pipeline
from rtrakf_ros.pipeline.frames.georeference import Georeference
from rtrakf_ros.pipeline.frames.tree import STATIC_TOPIC
from rtrakf_ros.pipeline.messages.geodesy import Datum, is_on_earth
from rtrakf_ros.replay import wording
from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.inputs import control, steps, topics
from rtrakf_ros.replay.inputs.bags import Bag
from rtrakf_ros.replay.inputs.control import MissingControl
from rtrakf_ros.replay.inputs.routes import find_routes
from rtrakf_ros.replay.inputs.static_frames import known_from_the_start, static_topics
from rtrakf_ros.replay.inputs.tables import Table
from rtrakf_ros.replay.spool import BLOCK_ROWS
from rtrakf_ros.replay.survey.names import COMMAND, FILTER

Delivery = Callable[[Pipeline], list[Output]]

_POSE_TYPE = "geometry_msgs/msg/PoseWithCovarianceStamped"


class BagFeed:
    """Messages arrive at their bag times, as they did at the recorder."""

    def __init__(
        self, bag: Bag, pipeline: Pipeline, asked: Sequence[str], surveyed: bool = False
    ) -> None:
        """`surveyed` says that a survey has accounted for the other topics."""
        self._bag, self._pipeline, self._is_surveyed = bag, pipeline, surveyed
        inputs = {source.topic: source.type_name for source in pipeline.flow.sources}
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

    @property
    def earth(self) -> Georeference | None:
        """What turns positions into latitudes and longitudes, once there is a datum."""
        return self._pipeline.earth if self.datum else None

    def notes(self, truth: str | None) -> list[str]:
        """Name the mounts that were found, and the sensors that could be fused too."""
        bag, taken = self._bag, {*self._inputs, truth}
        unused = [t for t in bag.topics if t not in taken and topics.is_usable(bag, t)]
        if self._pipeline.model_name != "inertial":
            unused = [t for t in unused if not topics.needs_inertial(bag.topics[t].type)]
        unused = [t for t in unused if not (COMMAND.search(t) or FILTER.search(t))]
        more = f"Not filtered, but usable with --topic: {wording.listed(unused)}."
        more += " rtrakf init chooses among a robot's sensors." * self._pipeline.has_pose
        notes = [*self._pipeline.frame_notes(), *[more] * bool(unused and not self._is_surveyed)]
        if (wanted := _control_input(self._pipeline)) and wanted[0] in self._routes:
            notes.append(f"Control: from {self._routes[wanted[0]]}.")
        elif self._pipeline.model_name == "matrices" and not wanted:
            notes += [
                f"{topic} had no effect, since the model has no control; set G or B."
                for topic in topics.matches(bag, topics.CONTROL)
            ]
        return notes

    def missing_control(self, truth: str | None) -> MissingControl | None:
        """After the run, say why a model that has a control got none."""
        pipeline, wanted = self._pipeline, _control_input(self._pipeline)
        if not wanted or pipeline.counts[topics.CONTROL]["used"]:
            return None
        if topic := self._routes.get(wanted[0]):
            return MissingControl(
                f"No message of {topic} could be used.",
                "Check what the control's messages hold, and that they are stamped by the clock "
                "of the measurements.",
            )
        return control.in_bag(self._bag, *wanted, pipeline.control_size, {*self._inputs, truth})

    def origin(self, input_name: str) -> str:
        """Say where an input comes from."""
        return self._routes.get(input_name, f"{input_name}, which the bag lacks")


class TableFeed:
    """Rows go to the filter's one sensor: by the names of its fields, or to y in their order."""

    def __init__(self, table: Table, pipeline: Pipeline) -> None:
        self._table, self._pipeline = table, pipeline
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

    @property
    def earth(self) -> Georeference | None:
        """What turns positions into latitudes and longitudes, once there is a datum."""
        pipeline = self._pipeline
        if not (self.datum and pipeline.has_pose):
            return None
        return Georeference(pipeline.settings, self._datum, has_height="z" in pipeline.state_names)

    def notes(self, _truth: str | None) -> list[str]:
        """Say what was assumed or left out in reading."""
        return self._table.notes

    def origin(self, _input_name: str) -> str:
        """Say where an input comes from."""
        table = self._table
        others = {*table.controls, *table.true_states.values()}
        used = [h for r, h in table.headings.items() if not (r.startswith("true_") or r in others)]
        return f"columns {', '.join(used)}"

    def missing_control(self, _truth: str | None) -> MissingControl | None:
        """Say which of the model's controls the table does not give."""
        table, roles = self._table, _control_roles(self._pipeline)
        lacking = list(filter(table.is_empty, roles))
        if _control_input(self._pipeline) and not roles:
            advice = "Replay a bag that has the command, or leave out control_topic."
            return MissingControl("A table cannot hold the messages of control_topic.", advice)
        return control.in_table(table, lacking) if lacking else None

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


class PlantFeed(TableFeed):
    """A table with outputs or controls. A row's control acts after it, and holds until the next."""

    def __init__(self, table: Table, pipeline: Pipeline) -> None:
        super().__init__(table, pipeline)
        if table.outputs:
            self._entries = [table.entry(role) for role in table.outputs]
        self._controls = {int(role[1:]): table.entry(role) for role in table.controls}
        stamps, has_control = table.rows.column("stamp"), self._has_any(table.controls)
        has_reading = self._has_any(table.outputs)
        if not table.outputs:
            has_reading = np.isfinite(table.rows.column("position")[:, self._entries]).any(axis=1)
        has_truth = self._has_any(list(table.true_states.values()))
        self._is_step = steps.find_steps(stamps, has_reading, has_control, has_truth)
        discrete = pipeline.settings.A is None
        self._notes = [*steps.notes_on(stamps, self._is_step, has_reading, discrete=discrete)]
        if table.controls:
            headings = ", ".join(table.headings[role] for role in table.controls)
            self._notes.insert(0, f"Control: from columns {headings}, each acting after its row.")

    def __iter__(self) -> Iterator[Delivery]:
        table, u = self._table, np.zeros(self._pipeline.control_size)
        for number, block in enumerate(table.rows.blocks()):
            given = np.full((len(block), len(u)), math.nan)
            given[:, list(self._controls)] = block["signals"][:, list(self._controls.values())]
            readings = block["signals"] if table.outputs else self._positions(block["position"])
            is_step = self._is_step[number * BLOCK_ROWS :][: len(block)].tolist()
            rows = block["stamp"].tolist(), is_step, readings[:, self._entries], given
            for stamp, takes_step, y, new in zip(*rows, strict=True):
                u = np.where(np.isnan(new), u, new)
                yield partial(self._push_row, stamp, y if takes_step else None, u)

    def notes(self, _truth: str | None) -> list[str]:
        """Say what was assumed or left out in reading, and which rows were steps."""
        return [*self._notes, *self._table.notes]

    def _has_any(self, roles: Sequence[str]) -> Mask:
        has = np.zeros(len(self._table.rows), bool)
        for role in roles:
            has |= np.isfinite(self._table.signal(role))
        return has

    def _positions(self, given: Matrix) -> Matrix:
        positions = np.column_stack([given, np.full(len(given), math.nan)])
        for position in positions if self._table.geodetic else ():
            if not self._locate(position):
                position[:] = math.nan
        return positions

    def _push_row(
        self, stamp: int, y: Vector | None, u: Vector, pipeline: Pipeline
    ) -> list[Output]:
        """A control that has not changed is sent too, or the next step would wait for one."""
        outputs = [] if y is None else self._push(stamp, y, None, pipeline)
        return outputs + pipeline.push_control(stamp, u) if self._controls else outputs


Feed = BagFeed | TableFeed


def make_feed(
    recording: Bag | Table, pipeline: Pipeline, asked: Sequence[str], surveyed: bool = False
) -> Feed:
    """Return the feed that suits a recording. ``asked`` holds the values of ``--topic``."""
    if isinstance(recording, Bag):
        return BagFeed(recording, pipeline, asked, surveyed)
    is_of_a_plant = recording.outputs or recording.controls
    return (PlantFeed if is_of_a_plant else TableFeed)(recording, pipeline)


def _control_input(pipeline: Pipeline) -> tuple[str, str] | None:
    """Return the topic and the type on which the model expects a control, if it has one."""
    sources = (s for s in pipeline.flow.sources if s.name == topics.CONTROL)
    return next(((source.topic, source.type_name) for source in sources), None)


def _control_roles(pipeline: Pipeline) -> list[str]:
    return [f"u{entry}" for entry in range(pipeline.control_size)]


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
