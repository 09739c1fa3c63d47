"""Give the ROS wheels in this virtual environment the message types that they leave out.

These are the few types of TF, the bond and robot_localization's services that the node uses. The
packaged generators build them, given a C++ compiler. Name packages to build only those. A ROS
installation has the real packages and needs none of this.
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
POINT, GEO_POINT = "geometry_msgs/Point", "geographic_msgs/GeoPoint"
# The fields of each type in their order on the wire. A package comes after those that it uses.
PACKAGES = {
    "tf2_msgs": {"msg/TFMessage.msg": ["geometry_msgs/TransformStamped[] transforms"]},
    "bond": {
        "msg/Status.msg": [
            "std_msgs/Header header",
            "string id",
            "string instance_id",
            "bool active",
            "float32 heartbeat_timeout",
            "float32 heartbeat_period",
        ]
    },
    "geographic_msgs": {
        "msg/GeoPoint.msg": ["float64 latitude", "float64 longitude", "float64 altitude"],
        "msg/GeoPose.msg": ["GeoPoint position", "geometry_msgs/Quaternion orientation"],
    },
    "robot_localization": {
        "srv/FromLL.srv": [f"{GEO_POINT} ll_point", "---", f"{POINT} map_point"],
        "srv/FromLLArray.srv": [f"{GEO_POINT}[] ll_points", "---", f"{POINT}[] map_points"],
        "srv/ToLL.srv": [f"{POINT} map_point", "---", f"{GEO_POINT} ll_point"],
        "srv/SetDatum.srv": ["geographic_msgs/GeoPose geo_pose", "---"],
        "srv/SetPose.srv": ["geometry_msgs/PoseWithCovarianceStamped pose", "---"],
    },
}
MANIFEST = """<package format="3">
  <name>{name}</name>
  <version>0.0.0</version>
  <description>Only the types that rtrakf_ros uses</description>
  <maintainer email="rtrakf_ros@example.org">rtrakf_ros maintainers</maintainer>
  <license>Apache-2.0</license>
  {depends}
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
"""
CMAKE = """cmake_minimum_required(VERSION 3.20)
project({name})
foreach(package ament_cmake rosidl_default_generators {used})
  find_package(${{package}} REQUIRED)
endforeach()
rosidl_generate_interfaces({name} {types} DEPENDENCIES {used})
ament_package()
"""


def sources(name: str) -> dict[str, str]:
    """Return the text of each file of a package."""
    types = {path: "\n".join(lines) + "\n" for path, lines in PACKAGES[name].items()}
    used = sorted(set(re.findall(r"(\w+)/", "".join(types.values()))))
    depends = "".join(f"<depend>{package}</depend>" for package in used)
    return {
        **types,
        "package.xml": MANIFEST.format(name=name, depends=depends),
        "CMakeLists.txt": CMAKE.format(name=name, types=" ".join(types), used=" ".join(used)),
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
        sys.exit(f"{result.stdout}{result.stderr}\nThe messages could not be built.")


def installed() -> set[str]:
    return {distribution.name for distribution in importlib.metadata.distributions()}


def install_generators() -> None:
    generators = JAZZY if "ros-jazzy-rclpy" in installed() else KILTED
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


def main(names: list[str]) -> None:
    if unknown := set(names) - set(PACKAGES):
        sys.exit(f"Cannot build {', '.join(sorted(unknown))}; choose from {', '.join(PACKAGES)}.")
    if "robot_localization" in names:
        names = [*names, "geographic_msgs"]
    missing = [name for name in PACKAGES if name in names and not importlib.util.find_spec(name)]
    if not missing:
        return
    if sys.prefix == sys.base_prefix:
        sys.exit("Run this with the Python of a virtual environment that has the ROS wheels.")
    if not installed() & {"ros-rclpy", "ros-jazzy-rclpy"}:
        sys.exit(f"Install {', '.join(missing)} from your ROS distribution, as rosdep does.")
    install_generators()
    for name in missing:
        repair_include_paths()
        with tempfile.TemporaryDirectory() as folder:
            for path, text in sources(name).items():
                file = Path(folder, path)
                file.parent.mkdir(exist_ok=True)
                file.write_text(text)
            build(Path(folder))


if __name__ == "__main__":
    main(sys.argv[1:] or list(PACKAGES))
