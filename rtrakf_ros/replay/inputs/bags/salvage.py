"""Front-to-back readers for bag files whose index is missing, as after a power loss.

Each yields every whole message and then raises ``CutShortError`` unless the file was sound.
"""

from __future__ import annotations

import bz2
import io
import sqlite3
import struct
import zlib
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import BinaryIO

import lz4.frame
import zstandard
from mcap import records as mcap
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode

from rtrakf_ros.replay.inputs.bags.channel import Channel, Record, ros2_type_name

MCAP_MAGIC = b"\x89MCAP0\r\n"
ROS1_MAGIC = b"#ROSBAG V2.0\n"
SQLITE_MAGIC = b"SQLite format 3\0"

_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b"\x02", b"\x05", b"\x07"
_READ_LIMIT = 2**30  # A damaged length must not become an allocation.

# What parsers and decompressors raise on bytes that are not what they should be.
_DAMAGE = (
    McapError,
    zstandard.ZstdError,
    struct.error,
    KeyError,
    ValueError,
    OverflowError,
    OSError,
    RuntimeError,
)


class CutShortError(Exception):
    """Part of the file is missing or unreadable."""


def scan_mcap(path: Path) -> Iterator[Record]:
    """Yield the messages of an MCAP file, those in a half-written last chunk included."""
    schemas: dict[int, mcap.Schema] = {}
    channels: dict[int, Channel] = {}
    whole = True
    with path.open("rb") as file:
        file.seek(len(MCAP_MAGIC))
        try:
            for opcode, body in _mcap_records(file):
                stream = ReadDataStream(io.BytesIO(body))
                if opcode == Opcode.CHUNK:
                    whole = False
                elif opcode == Opcode.MESSAGE:
                    message = mcap.Message.read(stream, len(body))
                    if message.channel_id in channels:  # Else it was declared in a lost chunk.
                        yield channels[message.channel_id], message.log_time, message.data
                elif opcode == Opcode.SCHEMA:
                    schema = mcap.Schema.read(stream)
                    schemas[schema.id] = schema
                elif opcode == Opcode.CHANNEL:
                    channel = mcap.Channel.read(stream)
                    channels[channel.id] = _mcap_channel(channel, schemas.get(channel.schema_id))
                elif opcode == Opcode.DATA_END and whole:
                    return
        except _DAMAGE as error:
            raise CutShortError from error
    raise CutShortError


def _mcap_channel(channel: mcap.Channel, schema: mcap.Schema | None) -> Channel:
    if schema is None:
        return Channel(channel.topic, "unknown", channel.message_encoding)
    definition = schema.data.decode(errors="replace")
    return Channel(channel.topic, ros2_type_name(schema.name), channel.message_encoding, definition)


def _mcap_records(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """Yield (opcode, body), with each chunk unpacked. Only a damaged one appears as a chunk."""
    # The mcap library's own stream drops a cut chunk whole, which can be all of a short bag.
    while head := file.read(9):
        opcode, length = struct.unpack("<BQ", head)
        if opcode == 0:  # Zeros are what a file system leaves of blocks never written.
            raise CutShortError
        body = file.read(min(length, _READ_LIMIT))
        whole = len(body) == length
        if opcode == Opcode.CHUNK:
            try:
                yield from _mcap_records(io.BytesIO(_chunk_content(body, whole)))
            except (CutShortError, *_DAMAGE):
                yield opcode, b""
        elif whole:
            yield opcode, body
        if not whole:
            raise CutShortError


def _chunk_content(body: bytes, whole: bool) -> bytes:
    chunk = mcap.Chunk.read(ReadDataStream(io.BytesIO(body)))
    data = _decompress(chunk.compression, chunk.data)
    if whole and chunk.uncompressed_crc not in (0, zlib.crc32(data)):
        raise CutShortError
    return data


def scan_ros1(path: Path) -> Iterator[Record]:
    """Yield the messages of a ROS 1 bag that was never closed."""
    channels: dict[bytes, Channel] = {}
    with path.open("rb") as file:
        file.seek(len(ROS1_MAGIC))
        try:
            for header, body in _ros1_records(file):
                if header["op"] == _ROS1_MESSAGE:
                    seconds, nanoseconds = struct.unpack("<II", header["time"])
                    yield channels[header["conn"]], seconds * 10**9 + nanoseconds, body
                elif header["op"] == _ROS1_CONNECTION:
                    fields = _ros1_fields(body)
                    channels[header["conn"]] = Channel(
                        header["topic"].decode(),
                        ros2_type_name(fields["type"].decode()),
                        "ros1",
                        fields["message_definition"].decode(),
                    )
        except _DAMAGE as error:
            raise CutShortError from error
    raise CutShortError


def _ros1_records(file: BinaryIO) -> Iterator[tuple[dict[str, bytes], bytes]]:
    while head := file.read(4):
        header = _ros1_fields(file.read(min(int.from_bytes(head, "little"), _READ_LIMIT)))
        (length,) = struct.unpack("<I", file.read(4))
        body = file.read(min(length, _READ_LIMIT))
        if header["op"] == _ROS1_CHUNK:
            data = _decompress(header["compression"].decode(), body)
            yield from _ros1_records(io.BytesIO(data))
        elif len(body) == length:
            yield header, body


def _ros1_fields(data: bytes) -> dict[str, bytes]:
    fields = {}
    stream = io.BytesIO(data)
    while head := stream.read(4):
        name, value = stream.read(int.from_bytes(head, "little")).split(b"=", 1)
        fields[name.decode()] = value
    return fields


def _decompress(compression: str, data: bytes) -> bytes:
    """Return as much as can be had from ``data``, which may stop in mid-stream."""
    if compression in ("", "none"):
        return data
    decompressor = {
        "zstd": zstandard.ZstdDecompressor().decompressobj,
        "lz4": lz4.frame.LZ4FrameDecompressor,
        "bz2": bz2.BZ2Decompressor,
    }[compression]()
    return bytes(decompressor.decompress(data))


def scan_sqlite(path: Path) -> Iterator[Record]:
    """Yield the messages of a rosbag2 database, in the order written, up to the first lost page."""
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as database:
        try:
            # Without this, SQLite refuses a file that is shorter than its header says.
            database.execute("PRAGMA writable_schema = ON")
            topics = database.execute("SELECT id, name, type, serialization_format FROM topics")
            channels = {row[0]: Channel(*row[1:]) for row in topics}
            rows = database.execute("SELECT topic_id, timestamp, data FROM messages ORDER BY id")
            for topic_id, time_ns, data in rows:
                yield channels[topic_id], int(time_ns), bytes(data)
        except (sqlite3.Error, TypeError, *_DAMAGE) as error:
            raise CutShortError from error
