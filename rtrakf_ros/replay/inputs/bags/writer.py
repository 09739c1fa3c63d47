"""Writing a rosbag2 folder in MCAP."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Connection
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores
from rosbags.typesys.store import Typestore

from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.inputs.bags.channel import standard_typestore

_STORE = Stores.ROS2_HUMBLE  # The types that we write have not changed since.


def build(type_name: str, store: Typestore | None = None, /, **fields: Any) -> Any:
    """Return a message with zeros in every field that is not given."""
    store = store or standard_typestore(_STORE)
    definitions: Any = store.fielddefs[type_name][1]
    for field, (kind, detail) in definitions:
        if field in fields:
            continue
        if kind.name == "NAME":
            fields[field] = build(detail, store)
        elif kind.name == "BASE":
            fields[field] = "" if detail[0] == "string" else 0
        else:
            element = detail[0][1]
            numeric = isinstance(element, tuple) and element[0] != "string"
            fields[field] = np.zeros(detail[1], element[0]) if numeric else []
    return store.types[type_name](**fields)


def stamped(type_name: str, stamp_ns: int, frame: str = "", /, **fields: Any) -> Any:
    """Return a message with its header filled in."""
    sec, nanosec = divmod(stamp_ns, 10**9)
    if not 0 <= sec < 2**31:
        raise ReplayError(f"a bag cannot hold the time {sec} s; leave out --bag")
    stamp = build("builtin_interfaces/msg/Time", sec=sec, nanosec=nanosec)
    header = build("std_msgs/msg/Header", stamp=stamp, frame_id=frame)
    return build(type_name, header=header, **fields)


def fill(target: Any, values: Any) -> None:
    """Set the x, y, z and w of a point, vector or quaternion."""
    for axis, value in zip("xyzw", values, strict=False):
        setattr(target, axis, float(value))


class BagWriter:
    """Takes messages from ``build`` and ``stamped``."""

    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._store = standard_typestore(_STORE)
        self._connections: dict[str, Connection] = {}

    def write(self, topic: str, time_ns: int, message: Any) -> None:
        """Add a message at a bag time."""
        type_name = message.__msgtype__
        if topic not in self._connections:
            connection = self._writer.add_connection(topic, type_name, typestore=self._store)
            self._connections[topic] = connection
        data = self._store.serialize_cdr(message, type_name)
        self._writer.write(self._connections[topic], time_ns, data)


@contextmanager
def new_bag(folder: Path) -> Iterator[BagWriter]:
    """Create the folder and close the bag in it afterwards."""
    with Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        yield BagWriter(writer)
