"""What the pipeline hands back: plain values, which the node turns into messages."""

from typing import NamedTuple

from rtrakf_ros.core import Estimate, Matrix, Vector

OK, WARN, ERROR = 0, 1, 2
"""The levels of `diagnostic_msgs/DiagnosticStatus`."""


class Input(NamedTuple):
    """A topic that the pipeline wants, and its type, such as "sensor_msgs/msg/Imu"."""

    topic: str
    type_name: str


class Output(NamedTuple):
    """The state at one stamp. Use this `x` and `P`: the estimate's own angles are not wrapped."""

    stamp_ns: int
    x: Vector
    P: Matrix
    estimate: Estimate
    """The latest step of the filter, with the noise and how far to trust it."""
    sensor: str | None
    """The noise block of this step's measurement; None for a prediction."""
    y: Vector | None
    """The measurement in the order of the sensor's fields, with NaN where one is missing."""
    navigation: bool
    """Whether odometry and TF are due."""


class Odometry(NamedTuple):
    """A `nav_msgs/Odometry`: the pose is in `frame` and the twist in `child_frame`."""

    frame: str
    child_frame: str
    position: Vector
    orientation: tuple[float, float, float, float]
    """x, y, z, w."""
    linear: Vector
    angular: Vector
    pose_covariance: Matrix
    twist_covariance: Matrix


class Transform(NamedTuple):
    """The pose of `child_frame` in `frame`."""

    frame: str
    child_frame: str
    translation: tuple[float, float, float]
    rotation: tuple[float, float, float, float]
    """x, y, z, w."""


class Status(NamedTuple):
    """The health of the filter or of one input."""

    name: str
    level: int
    message: str
    values: dict[str, str]


class Calibration(NamedTuple):
    """One constant of a sensor that the filter estimates, with its standard deviation."""

    sensor: str
    name: str
    """`delay`, `scale_FIELD`, `bias_FIELD`, or `mount_x`, `mount_y` or `mount_z`."""
    value: float
    sigma: float
    unit: str
    determined: bool
    """Whether the motion has shown it. Otherwise it is still mostly its prior."""
