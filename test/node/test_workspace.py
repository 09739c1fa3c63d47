"""The package as colcon installs it, and the launch file wherever launch_ros is installed."""

import os
import subprocess
import sys

import pytest
import yaml
from rcl_interfaces.srv import GetParameters
from sensor_msgs.msg import PointCloud2

from benchmarks.node.rig import ROOT

from .streams import WALK, Walker, assert_same, noisy_walk, walk_estimates

# Through a shell, as a user would: `source install/setup.sh`, with the checkout off the path.
SOURCED = """
PYTHONPATH=$OUTSIDE
COLCON_CURRENT_PREFIX=$WORKSPACE . "$WORKSPACE/setup.sh" && exec "$@"
"""


@pytest.fixture(scope="module")
def install(tmp_path_factory):
    pytest.importorskip("colcon_ros")
    folder = tmp_path_factory.mktemp("workspace")
    build = [sys.executable, "-m", "colcon", "build", "--paths", ROOT]
    result = subprocess.run(build, cwd=folder, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stdout + result.stderr
    return folder / "install"


@pytest.fixture
def sourced(install, monkeypatch):
    paths = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    monkeypatch.setenv("OUTSIDE", os.pathsep.join(path for path in paths if path != str(ROOT)))
    monkeypatch.setenv("WORKSPACE", str(install))
    return ["sh", "-c", SOURCED, "sh"]


@pytest.fixture
def launch(rig, sourced):
    """Returns a function that runs `ros2 launch` with the given arguments."""
    pytest.importorskip("launch_ros")
    pytest.importorskip("ros2launch")
    ros2 = [sys.executable, "-c", "import sys, ros2cli.cli; sys.exit(ros2cli.cli.main())"]

    def run(*file, **arguments):
        command = [*sourced, *ros2, "launch", *(file or ("rtrakf_ros", "filter.launch.py"))]
        words = [f"{name}:={value}" for name, value in arguments.items()]
        return rig.run([*command, *words], arguments.get("namespace", ""))

    return run


def uses_sim_time(node):
    return node.call("~/get_parameters", GetParameters, names=["use_sim_time"]).values[0].bool_value


def test_colcon_installs_a_node_that_runs_and_all_its_files(rig, install, sourced):
    package = install / "rtrakf_ros"
    for folder in ("config", "launch"):
        expected = {file.name for file in (ROOT / folder).glob("*.*")}
        assert {
            file.name for file in (package / "share/rtrakf_ros" / folder).glob("*.*")
        } == expected
    assert (package / "share/ament_index/resource_index/packages/rtrakf_ros").exists()

    (installed,) = package.glob("**/*-packages/rtrakf_ros")
    for file in (ROOT / "rtrakf_ros").rglob("*.py"):
        assert (installed / file.relative_to(ROOT / "rtrakf_ros")).exists()

    executable = package / "lib/rtrakf_ros/rtrakf_node"
    node = rig.spawn(
        [*sourced, executable, "--ros-args", "--params-file", rig.parameter_file(WALK)]
    )
    walker, measurements = Walker(rig, node), noisy_walk(20)
    walker.exchange(measurements)
    assert_same(walker.estimates, walk_estimates(measurements))


def test_with_no_arguments_the_launch_file_brings_it_to_active(launch):
    node = launch()
    assert node.sync() == "active"
    assert not uses_sim_time(node)
    assert node.stop() == 0
    assert "process has finished cleanly" in node.log


def test_the_demo_runs_in_a_namespace_at_the_given_log_level(rig, launch):
    node = launch(namespace="/robot", demo="true", log_level="warn")
    estimates = node.record("~/estimate", PointCloud2)
    rig.until(lambda: len(estimates) > 100)
    assert "Active" not in node.log


@pytest.mark.parametrize("key", ["/**", "rtrakf"])
def test_launch_arguments_override_the_file_only_where_given(rig, launch, key):
    file = rig.parameter_file({**WALK, "autostart": False, "use_sim_time": True}, key)
    node = launch(params_file=file, use_sim_time="false")
    assert (node.sync(), uses_sim_time(node)) == ("unconfigured", False)
    node.stop()
    node = launch(params_file=file, autostart="true")
    assert (node.sync(), uses_sim_time(node)) == ("active", True)


def test_a_missing_parameter_file_stops_the_launch(launch):
    node = launch(params_file="nowhere.yaml")
    assert node.wait() != 0
    assert "nowhere.yaml is not a file" in node.log


INCLUDING = """
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, LogInfo
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.substitutions import FindPackageShare
from launch.launch_description_sources import PythonLaunchDescriptionSource

def generate_launch_description():
    ours = PathJoinSubstitution([FindPackageShare("rtrakf_ros"), "launch", "filter.launch.py"])
    return LaunchDescription([
        *(DeclareLaunchArgument(name, default_value=value) for name, value in {before}.items()),
        IncludeLaunchDescription(PythonLaunchDescriptionSource(ours), launch_arguments={passed}),
        *(DeclareLaunchArgument(name, default_value="later") for name in {names}),
        LogInfo(msg=["Afterwards:", *(w for n in {names} for w in (" ", LaunchConfiguration(n)))]),
    ])
"""


def including(rig, before=(), **passed):
    file, names = rig.folder / "robot.launch.py", ["params_file", "use_sim_time", "autostart"]
    file.write_text(INCLUDING.format(before=dict(before), passed=[*passed.items()], names=names))
    return file


def test_when_included_its_defaults_do_not_reach_later_files(rig, launch):
    node = launch(including(rig))
    assert node.sync() == "active"
    rig.until(lambda: "Afterwards: later later later" in node.log)


def test_when_included_it_ignores_nav2s_arguments_but_for_the_clock(rig, launch):
    nav2 = rig.parameter_file({"max_particles": 2000}, key="amcl")
    before = {"params_file": str(nav2), "use_sim_time": "true", "autostart": "false"}
    node = launch(including(rig, {**before, "namespace": "nav2"}))
    assert (node.sync(), uses_sim_time(node)) == ("active", True)
    rig.until(lambda: f"Afterwards: {nav2} true false" in node.log)
    assert "ignores autostart:=false" in node.log


def test_when_included_it_takes_what_is_passed_and_a_file_of_its_own(rig, launch):
    own = {"params_file": str(rig.parameter_file({"model": "planar"}))}
    node = launch(including(rig, own, autostart="false"))
    assert node.sync() == "unconfigured"
    (model,) = node.call("~/get_parameters", GetParameters, names=["model"]).values
    assert model.string_value == "planar"


def test_one_file_starts_two_filters(rig, launch):
    file = rig.folder / "dual.yaml"
    wheels = {"sensors.wheels.type": "Odometry"}
    sections = {
        f"/**/{name}": {"ros__parameters": {**wheels, "odometry_topic": topic}}
        for name, topic in (("rtrakf", "global"), ("rtrakf_odom", "local"))
    }
    file.write_text(yaml.safe_dump(sections))
    node = launch(params_file=file, filters="rtrakf,rtrakf_odom", namespace="/robot")
    rig.until(lambda: node.log.count("Active") == 2)
    rig.until(lambda: all(rig.node.count_publishers(f"/robot/{t}") for t in ("global", "local")))
