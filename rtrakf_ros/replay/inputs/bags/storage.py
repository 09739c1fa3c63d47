"""One file of a bag: read through its index where that is sound, and front to back otherwise."""

from __future__ import annotations

import shutil
import sqlite3
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

import zstandard
from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Connection

from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.inputs.bags import salvage
from rtrakf_ros.replay.inputs.bags.channel import ZSTD_MAGIC, Channel, Record


class _Format(NamedTuple):
    name: str
    magic: bytes
    suffix: str
    reader: Callable[[Path], rosbag1.Reader | rosbag2.Reader]
    scan: Callable[[Path], Iterator[Record]]


_FORMATS = (
    _Format("MCAP", salvage.MCAP_MAGIC, ".mcap", rosbag2.Reader, salvage.scan_mcap),
    _Format("sqlite3", salvage.SQLITE_MAGIC, ".db3", rosbag2.Reader, salvage.scan_sqlite),
    _Format("ROS 1", salvage.ROS1_MAGIC, ".bag", rosbag1.Reader, salvage.scan_ros1),
)
SUFFIXES = (*(format_.suffix for format_ in _FORMATS), ".zstd", ".active")


def has_bag_magic(path: Path) -> bool:
    """Tell whether the file starts as a bag file does, whatever its name."""
    return _head(path).startswith((ZSTD_MAGIC, *(format_.magic for format_ in _FORMATS)))


class Storage:
    """The messages of one bag file. ``scratch`` is an empty folder that outlives this object."""

    def __init__(self, path: Path, scratch: Path) -> None:
        self.name = path.name
        self.counts: Counter[Channel] = Counter()
        self.cut_short = False
        if _head(path).startswith(ZSTD_MAGIC):
            path = _unpack(path, scratch / "unpacked")
        self._format = self._identify(path)
        self._path = _as_rosbags_needs_it(path, scratch / f"bag{self._format.suffix}")
        try:
            with self._format.reader(self._path) as reader:
                for connection in reader.connections:
                    self.counts[_channel(connection)] += connection.msgcount
            self._indexed = self.counts.total() > 0
        except Exception:  # rosbags lets KeyError, struct.error and others out of a damaged file.
            self._indexed = False
        if not self._indexed:
            self.counts = Counter(channel for channel, _, _ in self._scan())

    @property
    def format(self) -> str:
        """``MCAP``, ``sqlite3`` or ``ROS 1``."""
        return self._format.name

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        """Yield the serialised messages on ``topics``, in the order recorded."""
        expected = sum(n for channel, n in self.counts.items() if channel.topic in topics)
        found: Counter[str] = Counter()
        if self._indexed and expected:
            # rosbags stops at a damaged chunk and at unindexed messages out of time order, and
            # yields nothing from chunks that have no message index. The scan takes over.
            with suppress(Exception):
                for record in self._read_by_index(topics):
                    found[record[0].topic] += 1
                    yield record
        if found.total() < expected:
            met: Counter[str] = Counter()
            for record in self._scan():
                topic = record[0].topic
                met[topic] += 1
                if topic in topics and met[topic] > found[topic]:
                    found[topic] += 1
                    yield record
        self.cut_short |= found.total() < expected

    def _read_by_index(self, topics: Collection[str]) -> Iterator[Record]:
        with self._format.reader(self._path) as reader:
            wanted = [c for c in reader.connections if c.topic in topics]
            channels = {connection.id: _channel(connection) for connection in wanted}
            for connection, time_ns, data in reader.messages(wanted):
                yield channels[connection.id], time_ns, data

    def _scan(self) -> Iterator[Record]:
        try:
            yield from self._format.scan(self._path)
        except salvage.CutShortError:
            self.cut_short = True

    def _identify(self, path: Path) -> _Format:
        head = _head(path)
        for format_ in _FORMATS:
            if head.startswith(format_.magic):
                return format_
        cause = "corrupt: it is not MCAP, sqlite3 or ROS 1" if head else "empty"
        raise ReplayError(f"{self.name} is {cause}; copy or record it again")


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def _channel(connection: Connection) -> Channel:
    encoding = getattr(connection.ext, "serialization_format", "ros1")
    return Channel(connection.topic, connection.msgtype, encoding, connection.msgdef.data)


def _unpack(path: Path, target: Path) -> Path:
    # What came out before an error is kept, and is then read like any file cut short.
    with path.open("rb") as packed, target.open("wb") as unpacked, suppress(zstandard.ZstdError):
        zstandard.ZstdDecompressor().copy_stream(packed, unpacked)
    return target


def _as_rosbags_needs_it(path: Path, alias: Path) -> Path:
    """Work around rosbags going by the suffix, and opening SQLite by an unquoted, immutable URI."""
    log = path.with_name(f"{path.name}-wal")
    if log.is_file() and log.stat().st_size:
        # The newest messages are still in the write-ahead log. Merge them, in a copy.
        shutil.copyfile(path, alias)
        shutil.copyfile(log, f"{alias}-wal")
        with closing(sqlite3.connect(alias)) as database, suppress(sqlite3.Error):
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        return alias
    if path.suffix != alias.suffix or set(str(path)) & set("?#%"):
        alias.symlink_to(path.resolve())
        return alias
    return path
