"""Parameter files on the command line, read as replay reads them.

ROS's own parser differs: it refuses `[1, 0.5]` and the rows of a matrix, reads a lone y as true
and null as text, and cannot hold an empty list. So ROS gets each file spelled anew.
"""

import json
import re
from collections.abc import Sequence
from pathlib import Path

from rclpy.utilities import remove_ros_args

from rtrakf_ros.pipeline import SettingsError, declarations, load_parameter_file

FLAG = "--params-file"
_UNSET = re.compile(r"(?<=:=)\s*(\[\s*\]|null|Null|NULL|~)?\s*$")
_LONGEST_INTEGER = 2**63


def parameter_files(arguments: Sequence[str]) -> dict[int, str]:
    """Return the paths by their place among the arguments."""
    return _values_of(arguments, FLAG)


def full_name(arguments: Sequence[str], name: str) -> str:
    """Return what the node `name` will be called. As in ROS, the first rule that fits counts."""
    rules = _values_of(arguments, "-r", "--remap").values()

    def remapped(what: str, owner: str, default: str) -> str:
        matches = (re.fullmatch(rf"(?:{owner}:)?__(?:{what}):=(.*)", rule) for rule in rules)
        return next((match[1] for match in matches if match), default)

    name = remapped("node|name", name, name)
    return f"{remapped('ns', re.escape(name), '').rstrip('/')}/{name}"


def with_readable_files(arguments: Sequence[str], folder: Path, name: str = "rtrakf") -> list[str]:
    """Return the arguments for the node `name`, with each file replaced by a copy in `folder`."""
    result, node = list(arguments), full_name(arguments, name)
    for place, assignment in _values_of(arguments, "-p", "--param").items():
        result[place] = _UNSET.sub("''", assignment, count=1)
    for place, path in parameter_files(arguments).items():
        try:
            parameters = load_parameter_file(path, node)
        except SettingsError:
            if not _ros_reads(path):
                raise
            continue  # It may be for other nodes, or have a fault that ROS lets pass.
        result[place] = str(folder / f"{place}.yaml")
        Path(result[place]).write_text(_spell_file(parameters), encoding="utf-8")
    return result


def _values_of(arguments: Sequence[str], *flags: str) -> dict[int, str]:
    return {i: value for i, value in enumerate(arguments) if i and arguments[i - 1] in flags}


def _ros_reads(path: str) -> bool:
    try:
        remove_ros_args(["--ros-args", FLAG, path])
    except RuntimeError:
        return False
    return True


def _spell_file(parameters: dict[str, object]) -> str:
    ours = {declaration.name for declaration in declarations(parameters)} | {"sensors"}
    lines = []
    for name, value in parameters.items():
        if value is None or value == []:
            if name == "use_sim_time":
                continue
            value = "" if name in ours else "null"  # A misspelt name must still be noticed.
        lines.append(f"    {json.dumps(name, ensure_ascii=False)}: {_spell(value)}\n")
    return "".join(["/**:\n  ros__parameters:\n", *lines]) if lines else "{}\n"


def _spell(value: object) -> str:
    """A list that is not flat and of one type goes as text, which the settings read as well."""
    if isinstance(value, list):
        kinds = {type(entry) for entry in value}
        if len(kinds) > 1 or not kinds <= {bool, int, float, str}:
            value = str(value).replace("'", "")
    elif isinstance(value, int) and abs(value) >= _LONGEST_INTEGER:
        value = str(value)
    return json.dumps(value, ensure_ascii=False, default=str)
