"""What was heard of a robot: each sensor topic's values, and the transforms."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline import MESSAGE_TYPES, MessageError, make_reader, stamp_ns
from rtrakf_ros.pipeline.frames.tree import STATIC_TOPIC, TF_TOPIC, TransformTree, bare
from rtrakf_ros.pipeline.measurements.kinds.steering import DRIVE_TYPES
from rtrakf_ros.pipeline.messages.geodesy import Datum
from rtrakf_ros.pipeline.messages.readers import Context, Reading
from rtrakf_ros.pipeline.quantities import MAX_VALUE
from rtrakf_ros.pipeline.timing.clock import SECOND

PRESSURE_TYPE = "sensor_msgs/msg/FluidPressure"
_RAW = {PRESSURE_TYPE: ("pressure",)} | dict.fromkeys(DRIVE_TYPES, ("vx", "steering_angle"))
"""What the pipeline cannot read before the survey has found the medium, or the wheelbase."""
FIELDS = MESSAGE_TYPES | _RAW
_OTHER_CLOCK = 1.0  # s between the usual latencies of two topics


def is_heard(topic: str, type_name: str) -> bool:
    """Tell whether a survey reads a topic. Images and scans it never decodes."""
    return type_name in FIELDS or _is_tf(topic, type_name)


def _is_tf(topic: str, type_name: str) -> bool:
    named_so = f"/{topic}".endswith((TF_TOPIC, STATIC_TOPIC))
    return named_so and type_name.lower().endswith("/tfmessage")


def _read_raw(message: Any) -> Reading:
    drive = getattr(message, "drive", message)
    if hasattr(drive, "steering_angle"):
        return np.array([drive.speed, drive.steering_angle], np.float64), None
    return np.array([message.fluid_pressure] if hasattr(message, "fluid_pressure") else []), None


class Stream:
    """One topic's messages as columns. Times are in seconds, on the clock of most topics."""

    def __init__(self, topic: str, type_name: str, context: Context) -> None:
        self.topic, self.type, self.fields = topic, type_name, FIELDS[type_name]
        self.frames: Counter[str] = Counter()
        self.child_frame = ""
        self.latest: Any = None
        self.latencies: list[float] = []
        self.clock_offset = 0.0
        is_raw = type_name in _RAW or not self.fields
        self._read = _read_raw if is_raw else make_reader(type_name, self.fields, context).read
        self._stamps: list[float] = []
        self._values: list[Vector] = []
        self._covariances: list[Matrix] = []

    def __len__(self) -> int:
        return len(self._stamps)

    def add(self, message: Any, arrival_ns: int) -> None:
        """Keep a message, if it holds a reading."""
        header = getattr(message, "header", None)
        self.latest, self.child_frame = message, bare(getattr(message, "child_frame_id", ""))
        self.frames[bare(header.frame_id) if header else ""] += 1
        with suppress(MessageError):
            values, covariance = self._read(message)
            if self.fields and not (np.abs(values) < MAX_VALUE).any():
                return
            stamp = (header and stamp_ns(header.stamp)) or arrival_ns
            self._stamps.append(stamp / SECOND)
            self.latencies.append((arrival_ns - stamp) / SECOND)
            self._values.append(np.where(np.abs(values) < MAX_VALUE, values, math.nan))
            unknown = np.zeros((len(values), len(values)))
            self._covariances.append(unknown if covariance is None else covariance)

    @property
    def kind(self) -> str:
        """The type without its package."""
        return self.type.rpartition("/")[2]

    @property
    def frame(self) -> str:
        return self.frames.most_common(1)[0][0]

    @cached_property
    def _order(self) -> Any:
        """The rows by time, with the first of each stamp."""
        return np.unique(self._stamps, return_index=True)[1]

    @cached_property
    def times(self) -> Vector:
        times: Vector = np.array(self._stamps)[self._order] + self.clock_offset
        return times

    @cached_property
    def _table(self) -> Matrix:
        table: Matrix = np.reshape(self._values, (len(self), len(self.fields)))[self._order]
        return table

    @property
    def rate(self) -> float:
        """In Hz, or 0 for a single message."""
        steps = np.diff(self.times)
        return 1 / float(np.mean(steps[steps <= np.percentile(steps, 95)])) if steps.size else 0.0

    def column(self, field: str) -> Vector:
        """Return a field's values, which are NaN if the type or the message lacks it."""
        if field not in self.fields:
            return np.full(len(self.times), math.nan)
        return self._table[:, self.fields.index(field)]

    def columns(self, *fields: str) -> Matrix:
        return np.column_stack([self.column(field) for field in fields])

    def declared(self, field: str, other: str = "") -> Vector:
        """Return the variance that the messages declare, or the covariance of two fields."""
        i, j = self.fields.index(field), self.fields.index(other or field)
        return np.array([covariance[i, j] for covariance in self._covariances])

    def has(self, *fields: str) -> bool:
        """Tell whether some message has a value for each field, be it zero."""
        return all(np.isfinite(self.column(field)).any() for field in fields)

    def fills(self, *fields: str) -> bool:
        """Tell whether one of the fields is ever anything but zero."""
        return bool(np.nan_to_num(self.columns(*fields)).any())

    def varies(self, *fields: str) -> bool:
        """Tell whether one of the fields ever changes."""
        return bool(np.nan_to_num(np.diff(self.columns(*fields), axis=0)).any())


class Scene:
    """All topics of a bag or of a running system.

    Attributes:
        types: The type of every topic, heard or not.
        streams: The sensor topics that had a message.
        datum: The first good fix, from which all fixes are measured.
        sees_all: Whether a transform that was not heard is one that nobody publishes. A bag may
            have been recorded without /tf.

    """

    def __init__(
        self,
        types: Mapping[str, str],
        messages: Iterable[tuple[str, Any, int]],
        *,
        sees_all: bool = False,
    ) -> None:
        """`messages` has the topic, the message and its time of arrival in nanoseconds."""
        self.types, self.datum, self.sees_all = dict(types), Datum(), sees_all
        streams: dict[str, Stream] = {}
        self._static: defaultdict[str, list[Any]] = defaultdict(list)
        self._moving: defaultdict[str, set[tuple[str, str]]] = defaultdict(set)
        context = Context(datum=self.datum)
        for topic, message, arrival_ns in messages:
            if not _is_tf(topic, types[topic]):
                if topic not in streams:
                    streams[topic] = Stream(topic, types[topic], context)
                streams[topic].add(message, arrival_ns)
            elif topic.endswith("static"):
                self._static[topic] += message.transforms
            else:
                links = ((t.header.frame_id, t.child_frame_id) for t in message.transforms)
                self._moving[topic].update((bare(parent), bare(child)) for parent, child in links)
        self.streams = dict(sorted(streams.items()))
        _put_on_one_clock([stream for stream in streams.values() if len(stream)])

    def static_tree(self, topics: Collection[str]) -> TransformTree:
        """Return the fixed transforms of the robot that has these topics."""
        tree = TransformTree()
        for name in _above(self._static, topics):
            for entry in self._static[name]:
                tree.add_fixed(entry)
        return tree

    def moving_links(self, topics: Collection[str]) -> dict[str, str] | None:
        """Return the parent of each frame that moves on that robot's /tf; None if unknown."""
        names = _above(self._moving, topics)
        links = {child: parent for name in names for parent, child in sorted(self._moving[name])}
        return links if names or self.sees_all else None

    def own_tf_topics(self, topics: Collection[str]) -> list[str]:
        """List that robot's TF topics that are in a namespace, as Nav2 has them for a fleet."""
        names = _above([*self._moving, *self._static], topics)
        return [name for name in names if "/" in name.lstrip("/")]


def _above(tf_topics: Iterable[str], topics: Collection[str]) -> list[str]:
    """List the TF topics in whose namespace one of the topics is."""
    spaces = {name: f"/{name.lstrip('/')}".rpartition("/")[0] + "/" for name in tf_topics}
    full = [f"/{topic.lstrip('/')}" for topic in topics]
    return [name for name, space in spaces.items() if any(t.startswith(space) for t in full)]


def _put_on_one_clock(streams: Collection[Stream]) -> None:
    """Stamps are more exact than arrivals, so a topic keeps its own unless they are far off."""
    latencies = [float(np.median(stream.latencies)) for stream in streams]
    for stream, latency in zip(streams, latencies, strict=True):
        offset = latency - sorted(latencies)[len(latencies) // 2]
        stream.clock_offset = offset if abs(offset) > _OTHER_CLOCK else 0.0
