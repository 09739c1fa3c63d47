"""Start the filter as filter.launch.py does, with the same arguments, and show it in RViz."""

import runpy
from pathlib import Path
from types import SimpleNamespace

from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

FILTER = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("filter.launch.py"))))


def rviz(context):
    given = context.launch_configurations
    shown = given["filters"].replace(",", " ").split()[0]
    settings = FILTER.parameters_in(given, shown)
    if settings is None or not settings.sensors:
        raise ValueError(
            f"params_file: {given['params_file']} has no valid sensors for {shown}, so there is "
            "no pose to show"
        )
    clock = ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool)
    viewer = Node(
        package="rviz2",
        executable="rviz2",
        namespace=given["namespace"] or None,
        arguments=["-d", str(FILTER.CONFIG / "filter.rviz"), "-f", settings.world_frame],
        parameters=[{"use_sim_time": clock}] if given["use_sim_time"] else None,
        remappings=[("odometry/filtered", settings.odometry_topic)],
    )
    return [viewer]


def generate_launch_description():
    return FILTER.description(rviz, params_file=str(FILTER.CONFIG / "wheels_imu.yaml"))
