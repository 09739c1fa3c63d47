"""The filter's settings as ROS parameters."""

import sys
from collections.abc import Iterable

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter

from rtrakf_ros.node.command_line import parameter_files
from rtrakf_ros.pipeline import (
    Declaration,
    Settings,
    SettingsError,
    declarations,
    load_parameter_file,
)

# What a launch file or ROS itself sets. These say nothing of whether the user's file was read.
_INCIDENTAL = {"autostart", "start_type_description_service", "use_sim_time"}


def declare(node: Node) -> None:
    """Give every setting its descriptor, and its default unless it has a value."""
    for declaration in declarations(node.get_parameters_by_prefix("")):
        # Dynamic, since a matrix has several spellings and `30` is as good as `30.0`.
        descriptor = ParameterDescriptor(
            name=declaration.name,
            description=declaration.description,
            additional_constraints=declaration.allowed,
            dynamic_typing=True,
        )
        if node.has_parameter(declaration.name):
            node.set_descriptor(declaration.name, descriptor)
        else:
            default = _default(declaration)
            node.declare_parameter(declaration.name, default, descriptor, ignore_override=True)


def read_settings(node: Node) -> Settings:
    """Check the node's parameters as a whole, or raise SettingsError."""
    declare(node)
    values = {name: entry.value for name, entry in node.get_parameters_by_prefix("").items()}
    defaults = {declaration.name: _default(declaration) for declaration in declarations(values)}
    given = {name: value for name, value in values.items() if value != defaults.get(name, "")}
    if given.keys() <= _INCIDENTAL and (problems := ignored_files(node)):
        raise SettingsError(problems[0])
    return Settings.from_parameters(given)


def ignored_files(node: Node) -> list[str]:
    """Say which parameter files have nothing for this node. ROS passes over those in silence."""
    problems = []
    for path in parameter_files(sys.argv).values():
        try:
            load_parameter_file(path, node.get_fully_qualified_name())
        except SettingsError as error:
            problems.append(str(error))
    return problems


def check_changes(node: Node, changes: Iterable[Parameter], configured: bool) -> dict[str, object]:
    """Return the settings that would change, parsed, or raise SettingsError to refuse them all."""
    parsed = {}
    for change in changes:
        name = change.name
        declaration = next((known for known in declarations([name]) if known.name == name), None)
        if declaration is None:
            if not node.has_parameter(name):  # Refused, and with the name that was likely meant.
                Settings.from_parameters({name: change.value})
        elif change.value != node.get_parameter(name).value:
            if configured and not declaration.live:
                raise SettingsError(f"{name} can change only while the node is unconfigured")
            unset = change.value in (None, "")
            parsed[name] = declaration.default if unset else declaration.parse(change.value)
    return parsed


def _default(declaration: Declaration) -> object:
    """An empty string stands for "unset", because it survives `ros2 param dump` and `load`."""
    return "" if declaration.default in (None, ()) else declaration.default
