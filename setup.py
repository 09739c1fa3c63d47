"""The package for both colcon (ament_python) and pip."""

from pathlib import Path

from setuptools import find_packages, setup

NAME = "rtrakf_ros"
REPLAY = ["jinja2", "lz4", "mcap", "pynmea2", "rosbags>=0.11", "tqdm", "zstandard"]
FAST = ["numba>=0.57", "threadpoolctl>=3"]
MESSAGES = ["diagnostic-msgs", "nav-msgs", "sensor-msgs", "std-srvs"]
PEERS = ["cvxpy", "evo", "filterpy", "pykalman", "pymanopt", "pymap3d", "statsmodels"]
TOOLS = [
    "colcon-ros",
    "hypothesis",
    "matplotlib",
    "mypy~=2.5.0",
    "psutil",
    "pytest>=8",
    "pytest-xdist",
    "ruff~=0.17.0",
    "types-PyYAML",
]


def files(pattern: str) -> list[str]:
    return sorted(str(path) for path in Path().glob(pattern))


setup(
    name=NAME,
    version="0.1.0",
    description="A Kalman filter for ROS 2 that learns its own noise",
    license="Apache-2.0",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={"": ["py.typed", "*.css", "*.html"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/config", files("config/*.yaml") + files("config/*.rviz")),
        (f"share/{NAME}/launch", files("launch/*.launch.py")),
    ],
    python_requires=">=3.10",
    install_requires=["numpy>=1.21", "scipy>=1.8", "PyYAML"],
    extras_require={
        "fast": FAST,
        "replay": REPLAY,
        "ros": ["ros-rclpy[fastrtps]", *(f"ros-{name}" for name in MESSAGES)],
        "test": [*FAST, *REPLAY, *PEERS, *TOOLS],
    },
    entry_points={
        "console_scripts": [
            "rtrakf = rtrakf_ros.replay.command.cli:main",
            "rtrakf_node = rtrakf_ros.node.main:main",
            "rtrakf_plant = rtrakf_ros.node.main:plant",
        ],
    },
)
