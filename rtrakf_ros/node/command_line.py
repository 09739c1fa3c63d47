"""Parameter files on the command line, including those that ROS's own parser refuses.

ROS takes only flat lists of one type. It refuses `[1, 0.5]`, the rows of a matrix, and even
`[x, y]`, since it reads a lone y as true. Replay reads all of these, so the node must too.
"""

import json
from collections.abc import Sequence
from pathlib import Path

import yaml
from rclpy.utilities import remove_ros_args

from rtrakf_ros.pipeline import SettingsError
from rtrakf_ros.pipeline.settings.parameter_file import read_yaml

FLAG = "--params-file"


def parameter_files(arguments: Sequence[str]) -> dict[int, str]:
    """Return the paths by their place among the arguments."""
    return {i: path for i, path in enumerate(arguments) if i and arguments[i - 1] == FLAG}


def with_readable_files(arguments: Sequence[str], folder: Path) -> list[str]:
    """Replace each file that ROS refuses by a copy in `folder` that has its lists in quotes."""
    readable = list(arguments)
    for place, path in parameter_files(arguments).items():
        if not _ros_reads(path):
            copy = folder / f"{place}.yaml"
            copy.write_text(_respell(path), encoding="utf-8")
            readable[place] = str(copy)
            if not _ros_reads(str(copy)):
                raise SettingsError(f"{path}: put the parameters under '/**:' 'ros__parameters:'")
    return readable


def _ros_reads(path: str) -> bool:
    try:
        remove_ros_args(["--ros-args", FLAG, path])
    except RuntimeError:
        return False
    return True


def _respell(path: str) -> str:
    try:
        return json.dumps(_quote_lists(read_yaml(Path(path))), ensure_ascii=False, indent=1)
    except OSError as error:
        raise SettingsError(f"{path}: {error.strerror}") from None
    except (ValueError, yaml.YAMLError) as error:
        raise SettingsError(f"{path}: {error}") from None


def _quote_lists(value: object) -> object:
    if isinstance(value, dict):
        return {key: _quote_lists(entry) for key, entry in value.items()}
    if isinstance(value, list) and value:
        return str(value).replace("'", "")
    return "" if value in (None, []) else value
