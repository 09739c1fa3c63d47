"""Give the ROS wheels in this virtual environment the one message of tf2_msgs that TF needs.

The wheels leave tf2_msgs out. TFMessage is a single field, so the packaged generators can build
it, given a C++ compiler. A ROS installation has the real package and needs none of this.
"""

import importlib.metadata
import importlib.util
import os
import re
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy as np

TOOLS = ["catkin-pkg", "cmake<4", "empy<4", "setuptools"]
# The generators, and what their CMake code asks for although no wheel depends on it.
GENERATORS = [
    "ament-cmake",
    "ament-cmake-include-directories",
    "ament-package",
    "rosidl-core-generators",
    "rosidl-default-generators",
]
KILTED = [*(f"ros-{name}" for name in GENERATORS), "ros-ament-cmake-ros-core"]
JAZZY = [
    *(f"ros-jazzy-{name}" for name in GENERATORS),
    *(f"ros-jazzy-ament-cmake-{part}" for part in ("gmock", "gtest", "pytest", "ros")),
    "ros-python-cmake-module",
]
SOURCES = {
    "msg/TFMessage.msg": "geometry_msgs/TransformStamped[] transforms\n",
    "package.xml": """<package format="3">
  <name>tf2_msgs</name>
  <version>0.0.0</version>
  <description>TFMessage alone</description>
  <maintainer email="rtrakf_ros@example.org">rtrakf_ros maintainers</maintainer>
  <license>Apache-2.0</license>
  <depend>geometry_msgs</depend>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
""",
    "CMakeLists.txt": """cmake_minimum_required(VERSION 3.20)
project(tf2_msgs)
find_package(ament_cmake REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)
rosidl_generate_interfaces(tf2_msgs msg/TFMessage.msg DEPENDENCIES geometry_msgs)
ament_package()
""",
}


def run(*command: object) -> None:
    """Run a command with this environment's tools first, and show its output only on failure."""
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    result = subprocess.run(
        [str(word) for word in command],
        env={**os.environ, "PATH": path, "AMENT_PREFIX_PATH": sys.prefix},
        capture_output=True,
        text=True,
    )
    if result.returncode:
        sys.exit(f"{result.stdout}{result.stderr}\ntf2_msgs could not be built.")


def install_generators() -> None:
    installed = {distribution.name for distribution in importlib.metadata.distributions()}
    generators = JAZZY if "ros-jazzy-rclpy" in installed else KILTED
    run(sys.executable, "-m", "pip", "install", *TOOLS, *generators)


def repair_include_paths() -> None:
    """The wheels' CMake files name the Python and NumPy of the machine that built them."""
    includes = f"{sysconfig.get_path('include')};{np.get_include()}"
    for file in Path(sys.prefix).glob("share/*/cmake/*generator_pyExport.cmake"):
        file.write_text(re.sub(r'/opt/python/[^"]*', includes, file.read_text()))


def build(source: Path) -> None:
    run(
        *("cmake", "-S", source, "-B", source / "build", "-DBUILD_TESTING=OFF"),
        f"-DCMAKE_INSTALL_PREFIX={sys.prefix}",
        f"-DCMAKE_PREFIX_PATH={sys.prefix}",
        f"-DPython3_EXECUTABLE={sys.executable}",
    )
    run("cmake", "--build", source / "build", "--target", "install", "--parallel", 2)


def main() -> None:
    if importlib.util.find_spec("tf2_msgs"):
        return
    if sys.prefix == sys.base_prefix:
        sys.exit("Run this with the Python of a virtual environment that has the ROS wheels.")
    install_generators()
    repair_include_paths()
    with tempfile.TemporaryDirectory() as folder:
        for name, text in SOURCES.items():
            file = Path(folder, name)
            file.parent.mkdir(exist_ok=True)
            file.write_text(text)
        build(Path(folder))


if __name__ == "__main__":
    main()
