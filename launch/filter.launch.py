"""Start the filter, and with `demo:=true` a simulated plant that feeds it."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument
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
    ("use_sim_time", "false", "Take the time from /clock"),
    ("autostart", "true", "Configure and activate without a lifecycle manager"),
    ("log_level", "info", "debug, info, warn, error or fatal"),
    ("demo", "false", "Add a plant that simulates the paper's system"),
]


def switch(name):
    return {name: ParameterValue(LaunchConfiguration(name), value_type=bool)}


def generate_launch_description():
    common = {
        "package": PACKAGE,
        "namespace": LaunchConfiguration("namespace"),
        "ros_arguments": ["--log-level", LaunchConfiguration("log_level")],
        "output": "screen",
    }
    # The node starts itself: activation by launch events would race with its configuration.
    filter_node = Node(
        executable="rtrakf_node",
        name="rtrakf",
        parameters=[
            LaunchConfiguration("params_file"),
            switch("use_sim_time"),
            switch("autostart"),
        ],
        **common,
    )
    plant = Node(
        executable="rtrakf_plant",
        parameters=[switch("use_sim_time")],
        condition=IfCondition(LaunchConfiguration("demo")),
        **common,
    )
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, default, description in ARGUMENTS
    ]
    return LaunchDescription([*arguments, filter_node, plant])
