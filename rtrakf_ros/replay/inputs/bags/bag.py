"""A bag as a whole: its files, its topics and its decoded messages."""

from __future__ import annotations

import re
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import yaml

from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.inputs.bags.channel import Record, decode
from rtrakf_ros.replay.inputs.bags.storage import SUFFIXES, Storage, has_bag_magic

_METADATA = "metadata.yaml"


class Topic(NamedTuple):
    """A topic's ROS 2 type name and its number of messages."""

    type: str
    messages: int


def is_bag(path: Path) -> bool:
    """Tell a bag, sound or not, from a text table."""
    named_so = path.name == _METADATA or path.suffix.lower() in SUFFIXES
    return path.is_dir() or named_so or has_bag_magic(path)


class Bag:
    """A rosbag2 folder, a bare MCAP or sqlite3 file, or a ROS 1 bag.

    Topics and counts come from the files themselves. metadata.yaml only tells what is missing:
    it is absent after a crash, and where it disagrees with the files rosbags reads nothing.
    """

    def __init__(self, path: Path) -> None:
        self.path = path.parent if path.name == _METADATA else path
        self._losses: list[str] = []
        self._storages: list[Storage] = []
        self._scratch = tempfile.TemporaryDirectory(prefix="rtrakf-")
        try:
            self._open_files()
        except BaseException:
            self.close()
            raise
        self.topics = self._count_topics()

    @property
    def format(self) -> str:
        """Such as ``MCAP bag``."""
        return f"{self._storages[0].format} bag"

    @property
    def losses(self) -> list[str]:
        """Why the recording is partial; empty if it is whole."""
        cut = [storage.name for storage in self._storages if storage.cut_short]
        return [f"{name} is cut short or damaged" for name in cut] + self._losses

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        """Yield the messages on ``topics`` without decoding them."""
        for storage in self._storages:
            yield from storage.records(topics)

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, Any | None, int]]:
        """Yield (topic, message, bag time in ns). An undecodable message is None."""
        for channel, time_ns, data in self.records(topics):
            yield channel.topic, decode(channel, data), time_ns

    def close(self) -> None:
        """Delete any unpacked copies."""
        self._scratch.cleanup()

    def _open_files(self) -> None:
        files = self._files_in_folder() if self.path.is_dir() else [self.path]
        for file in files:
            try:
                self._storages.append(Storage(file, Path(tempfile.mkdtemp(dir=self._scratch.name))))
            except ReplayError:
                if not self._storages:
                    raise
                self._losses.append(f"{file.name} is unreadable and was left out")
        if not any(storage.counts.total() for storage in self._storages):
            if self.losses:
                raise ReplayError("the bag is corrupt, with no whole message; copy it again")
            raise ReplayError("the bag is empty; check that its topics were being published")
        # An MCAP file shows by itself whether it was closed. A database does not.
        unfinished = self.path.is_dir() and not (self.path / _METADATA).exists()
        if unfinished and self._storages[-1].format == "sqlite3":
            self._losses.append(f"{_METADATA} is missing, so the recorder may have been cut off")

    def _files_in_folder(self) -> list[Path]:
        present = [file for file in self.path.iterdir() if file.suffix.lower() in SUFFIXES]
        # `ros2 bag play` leaves an unpacked twin beside each compressed file.
        files = {file.name.removesuffix(".zstd"): file for file in sorted(present)}
        if not files:
            raise ReplayError("the folder has no .mcap, .db3 or .bag file; name a bag or CSV file")
        listed = self._listed_files()
        if files.keys() & listed:
            self._losses += [f"{name} is missing" for name in listed if name not in files]
            return [files[name] for name in listed if name in files]
        if len({re.sub(r"(_\d+)?\.\w+(\.active)?$", "", name) for name in files}) > 1:
            raise ReplayError("the folder holds several recordings; name the files themselves")
        return [files[name] for name in sorted(files, key=_split_index)]

    def _listed_files(self) -> list[str]:
        try:
            metadata = yaml.safe_load((self.path / _METADATA).read_bytes())
            paths = metadata["rosbag2_bagfile_information"]["relative_file_paths"]
            return [PurePosixPath(path).name.removesuffix(".zstd") for path in paths]
        except (OSError, yaml.YAMLError, KeyError, TypeError):
            return []

    def _count_topics(self) -> dict[str, Topic]:
        counts: Counter[str] = Counter()
        types: dict[str, str] = {}
        for storage in self._storages:
            for channel, count in storage.counts.items():
                counts[channel.topic] += count
                if count or channel.topic not in types:
                    types[channel.topic] = channel.type
        return {name: Topic(types[name], counts[name]) for name in sorted(counts)}


def _split_index(name: str) -> int:
    match = re.search(r"_(\d+)\.\w+(\.active)?$", name)
    return int(match[1]) if match else -1
