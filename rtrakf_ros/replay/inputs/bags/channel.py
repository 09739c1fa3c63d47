"""A stream of serialised messages of one type, and how to decode it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import zstandard
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, TypesysError, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

# Tried in turn where a bag's definition is absent or wrong. Range gained a field after Humble.
_STANDARD_TYPES = {"cdr": (Stores.ROS2_HUMBLE, Stores.LATEST), "ros1": (Stores.ROS1_NOETIC,)}


class Channel(NamedTuple):
    """What a bag says about the messages of one topic."""

    topic: str
    type: str
    encoding: str
    """``cdr`` or ``ros1``; nothing else can be decoded."""
    definition: str = ""
    """The text of the ``.msg`` files, where the bag has it."""


Record = tuple[Channel, int, bytes]
"""A serialised message with its bag time in nanoseconds."""


def ros2_type_name(name: str) -> str:
    """Return ``sensor_msgs/Imu`` as ``sensor_msgs/msg/Imu``."""
    return re.sub(r"^(\w+)/(\w+)$", r"\1/msg/\2", name)


def decode(channel: Channel, data: bytes) -> Any | None:
    """Return the message in ``data``, or None if it does not fit the channel's type."""
    for store in _typestores(channel):
        try:
            if channel.encoding == "ros1":
                return store.deserialize_ros1(data, channel.type)
            return store.deserialize_cdr(_decompressed(data), channel.type)
        except (SerdeError, TypesysError, LookupError, zstandard.ZstdError):
            continue
    return None


def _decompressed(data: bytes) -> bytes:
    # CDR starts with a zero byte, so per-message compression shows without metadata.yaml.
    if data[:4] == ZSTD_MAGIC:
        return zstandard.ZstdDecompressor().decompressobj().decompress(data)
    return data


standard_typestore = cache(get_typestore)


def _typestores(channel: Channel) -> Iterator[Typestore]:
    if own := _own_typestore(channel):
        yield own
    yield from map(standard_typestore, _STANDARD_TYPES.get(channel.encoding, ()))


@cache
def _own_typestore(channel: Channel) -> Typestore | None:
    """Return the bag's definition; None for IDL, or for one without its dependencies."""
    if not channel.definition or channel.encoding not in _STANDARD_TYPES:
        return None
    store = get_typestore(Stores.EMPTY)
    try:
        store.register(get_types_from_msg(channel.definition, channel.type))
        store.get_msgdef(channel.type)
    except (TypesysError, KeyError):
        return None
    return store
