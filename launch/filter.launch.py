"""Start the filter, and with `demo:=true` a simulated plant that feeds it."""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

PACKAGE = "rtrakf_ros"
DEFAULT_PARAMETERS = PathJoinSubstitution([FindPackageShare(PACKAGE), "config", "filter.yaml"])
ARGUMENTS = [
    ("params_file", DEFAULT_PARAMETERS, "The filter's parameter file"),
    ("namespace", "", "The namespace of the nodes and their topics"),
    ("use_sim_time", "", "Take the time from /clock. Unset: as in params_file, or else false"),
    ("autostart", "", "Configure and activate at once. Unset: as in params_file, or else true"),
    ("log_level", "info", "debug, info, warn, error or fatal"),
    ("demo", "false", "Add a plant that simulates the paper's system"),
]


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
    common = {"package": PACKAGE, "namespace": given["namespace"], "output": "screen"}
    logging = ["--log-level", given["log_level"]]
    # The node starts itself, since activation by launch events races with configuration.
    # Later values win: this default, then the file, then the launch arguments.
    filter_node = Node(
        executable="rtrakf_node",
        name="rtrakf",
        ros_arguments=[*logging, "--param", "autostart:=true"],
        parameters=[params_file, *switches],
        **common,
    )
    plant = Node(
        executable="rtrakf_plant",
        ros_arguments=logging,
        parameters=switches,
        condition=IfCondition(LaunchConfiguration("demo")),
        **common,
    )
    return [filter_node, plant]


def generate_launch_description():
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, default, description in ARGUMENTS
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=nodes)])
