"""One node's parameters in a robot_localization file, with an account of what became of each."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml

from rtrakf_ros.pipeline.settings.declaration import Declaration, Kind
from rtrakf_ros.pipeline.settings.parameter_file import read_yaml
from rtrakf_ros.replay.errors import ReplayError, naming
from rtrakf_ros.replay.migration.reasons import why_dropped

INPUT_KEY = re.compile(r"(odom|pose|twist|imu)(\d+)")
_NAVSAT_KEYS = {
    "datum", "magnetic_declination_radians", "publish_filtered_gps", "use_odometry_yaw",
    "wait_for_datum", "yaw_offset", "zero_altitude",
}  # fmt: skip
_FILTER_NAME = re.compile("[eu]kf")
_ROS_2 = "ros__parameters"


class Section:
    """A parameter that nobody takes counts as dropped, so that none can vanish in silence."""

    def __init__(self, name: str, values: dict[str, Any]) -> None:
        self.name, self.values = name, values
        self.advice: list[str] = []
        self._taken: set[str] = set()
        self._reasons: dict[str, str] = {}

    @property
    def is_filter(self) -> bool:
        return any(INPUT_KEY.fullmatch(key) for key in self.values)

    @property
    def is_navsat(self) -> bool:
        return not _NAVSAT_KEYS.isdisjoint(self.values)

    def take(self, key: str, kind: Kind, default: Any = None) -> Any:
        """Return a parameter as it is meant, however it is spelled."""
        self._taken.add(key)
        if self.values.get(key) in (None, "", []):
            return default
        with naming(self.name):
            return Declaration(key, kind, default, "").parse(self.values[key])

    def flags(self, key: str, size: int) -> list[bool]:
        """Return a `_config` vector. Without one, nothing is fused."""
        self._taken.add(key)
        given = self.values.get(key, [False] * size)
        if not isinstance(given, list) or len(given) != size:
            found = f"{len(given)} values" if isinstance(given, list) else repr(given)[:60]
            raise ReplayError(f"{self.name}: {key}: expected {size} true or false, got {found}")
        flag = Declaration(key, "bool", False, "")
        with naming(self.name):
            return [bool(entry) if entry in (0, 1) else flag.parse(entry) for entry in given]

    def drop(self, what: str, why: str) -> None:
        """Give up a parameter, or a part of one, for a reason of its own."""
        self._reasons[what] = why

    def dropped(self) -> dict[str, list[str]]:
        """Return what has no counterpart, by reason."""
        by_reason: dict[str, list[str]] = {}
        left = {key: why_dropped(key) for key in self.values if key not in self._taken}
        for what, why in (left | self._reasons).items():
            by_reason.setdefault(why, []).append(what)
        return by_reason


def read_sections(paths: Sequence[Path]) -> list[Section]:
    """Read files of ROS 1 or 2. As in ROS, later values win, and `/**` is for every node."""
    nodes: dict[str, dict[str, Any]] = {}
    for path in paths:
        with naming(path):
            for keys, values in _walk(_document(path), ()):
                name = "/".join(key.strip("/") for key in keys) or path.stem
                nodes.setdefault(name, {}).update(values)
    shared = nodes.get("**", {})
    sections = [Section(name.removeprefix("**/"), values) for name, values in nodes.items()]
    named = [section for section in sections if section.name != "**"]
    for section in named:
        if section.is_filter or _FILTER_NAME.search(section.name):
            section.values = shared | section.values
    return named if any(section.is_filter for section in named) else sections


def _document(path: Path) -> dict[str, Any]:
    try:
        document = read_yaml(path, repeats=True)
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise ReplayError(f"{line}not valid YAML: {error.problem}") from None
    except (ValueError, yaml.YAMLError, RecursionError) as error:
        raise ReplayError(str(error)) from None
    if not isinstance(document, dict):
        raise ReplayError("expected robot_localization's parameters, such as 'odom0: odom'")
    return document


def _walk(
    level: dict[str, Any], keys: tuple[str, ...]
) -> Iterator[tuple[tuple[str, ...], dict[str, Any]]]:
    if isinstance(level.get(_ROS_2), dict):
        yield keys, level[_ROS_2]
    elif own := {key: value for key, value in level.items() if not isinstance(value, dict)}:
        yield keys, own
    for key, value in level.items():
        if key != _ROS_2 and isinstance(value, dict):
            yield from _walk(value, (*keys, key))
