"""Start the filter, and with `demo:=true` a simulated plant that feeds it."""

import inspect
from pathlib import Path

from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    LogInfo,
    OpaqueFunction,
)
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

PACKAGE = "rtrakf_ros"
CONFIG = Path(__file__).parents[1] / "config"
ARGUMENTS = [
    ("params_file", str(CONFIG / "filter.yaml"), "The filter's parameter file"),
    ("namespace", "", "The namespace of the nodes and their topics"),
    ("filters", "rtrakf", "The names of the filters to start, with commas between them"),
    ("use_sim_time", "", "Take the time from /clock. Unset: as in params_file, or else false"),
    ("autostart", "", "Configure and activate at once. Unset: as in params_file, or else true"),
    ("log_level", "info", "debug, info, warn, error or fatal"),
    ("demo", "false", "Add a plant that simulates the paper's system"),
]


def including_action():
    """Return the action that is loading this file. `ros2 launch` uses one as well.

    Launch keeps the arguments of all files in one dictionary, and only that action knows which
    of them were meant for this file.
    """
    frame = inspect.currentframe()
    while frame and not isinstance(frame.f_locals.get("self"), IncludeLaunchDescription):
        frame = frame.f_back
    return frame and frame.f_locals["self"]


def parameters_in(given, node="rtrakf"):
    """Return the settings in params_file if they are this filter's, as opposed to Nav2's."""
    from rtrakf_ros.pipeline import Settings, SettingsError, load_parameter_file

    pushed = "" if given["namespace"].startswith("/") else given.get("ros_namespace", "")
    name = "/".join(filter(None, f"{pushed}/{given['namespace']}/{node}".split("/")))
    try:
        settings = Settings.from_parameters(load_parameter_file(given["params_file"], name))
    except SettingsError:
        return None
    return settings if settings.given.keys() - {"autostart"} else None


def forget_inherited(context, include, defaults):
    """Reset what is set only because another file, such as Nav2's, has an argument of that name.

    One clock serves a whole robot, and a file of this filter's parameters is no accident.
    """
    given, notes = context.launch_configurations, []
    meant = {"use_sim_time"} | {
        perform_substitutions(context, normalize_to_list_of_substitutions(name))
        for name, _ in include.launch_arguments
    }
    for name, default in reversed(defaults.items()):  # params_file last, for it needs the namespace
        value = given[name]
        if name in meant or value == default:
            continue
        if name == "params_file" and parameters_in(given):
            continue
        given[name] = default
        notes.append(f"{PACKAGE} ignores {name}:={value}, which its include does not pass on.")
    return [LogInfo(msg=note) for note in notes]


def nodes(context):
    given = context.launch_configurations
    params_file = Path(given["params_file"]).expanduser()
    if not params_file.is_file():  # launch_ros would only warn, and start the node without it.
        raise FileNotFoundError(f"params_file: {params_file} is not a file")
    switches = [
        {name: ParameterValue(LaunchConfiguration(name), value_type=bool)}
        for name in ("use_sim_time", "autostart")
        if given[name]
    ]
    common = {"package": PACKAGE, "namespace": given["namespace"] or None, "output": "screen"}
    logging = ["--log-level", given["log_level"]]
    # The node starts itself, since activation by launch events races with configuration.
    # Later values win: this default, then the file, then the launch arguments.
    filters = [
        Node(
            executable="rtrakf_node",
            name=name,
            ros_arguments=[*logging, "--param", "autostart:=true"],
            parameters=[params_file, *switches],
            **common,
        )
        for name in given["filters"].replace(",", " ").split()
    ]
    plant = Node(
        executable="rtrakf_plant",
        ros_arguments=logging,
        parameters=switches,
        condition=IfCondition(LaunchConfiguration("demo")),
        **common,
    )
    return [*filters, plant]


def description(*more_nodes, **other_defaults):
    """Each of `more_nodes` makes further actions from the context."""
    defaults = {name: default for name, default, _ in ARGUMENTS} | other_defaults
    arguments = [
        DeclareLaunchArgument(name, default_value=defaults[name], description=text)
        for name, _, text in ARGUMENTS
    ]
    steps = [OpaqueFunction(function=function) for function in (*more_nodes, nodes)]
    if include := including_action():
        steps.insert(0, OpaqueFunction(function=forget_inherited, args=[include, defaults]))
    # The group keeps these arguments from the files that are included after this one.
    return LaunchDescription([GroupAction([*arguments, *steps])])


def generate_launch_description():
    return description()
