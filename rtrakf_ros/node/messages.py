"""The pipeline's plain values as ROS messages.

To build a message takes longer than to fill it in, so one that has been published may be `reused`.
"""

import array
import functools
import importlib
from collections.abc import Mapping
from typing import Any

from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import NavSatFix, NavSatStatus, PointCloud2, PointField
from std_msgs.msg import Float64MultiArray, MultiArrayDimension, MultiArrayLayout

from rtrakf_ros import pipeline
from rtrakf_ros.core import Matrix


def message_class(full_name: str) -> type:
    """Import a type such as "sensor_msgs/msg/Imu", or raise SettingsError."""
    package, _, name = full_name.split("/")
    try:
        found: type = getattr(importlib.import_module(f"{package}.msg"), name)
    except (ImportError, AttributeError):
        raise pipeline.SettingsError(
            f"these settings need the message {full_name}, but {package} is not installed "
            f"(apt install ros-$ROS_DISTRO-{package.replace('_', '-')})"
        ) from None
    return found


def type_name(message_type: type) -> str:
    """The inverse of `message_class`."""
    return f"{message_type.__module__.partition('.')[0]}/msg/{message_type.__name__}"


def stamp(nanoseconds: int) -> Time:
    sec, nanosec = divmod(nanoseconds, 1_000_000_000)
    return Time(sec=sec, nanosec=nanosec)


def stamped_array(
    stamp_ns: int, arrays: Mapping[str, Matrix], reused: PointCloud2 | None = None
) -> PointCloud2:
    """One point, with a row-major FLOAT64 field for each array."""
    fields, data = pipeline.encode_stamped(arrays)
    cloud = reused or PointCloud2()
    cloud.height = cloud.width = 1
    cloud.point_step = cloud.row_step = len(data)
    cloud.fields, cloud.data = _fields(fields), array.array("B", data)
    cloud.header.stamp.sec, cloud.header.stamp.nanosec = divmod(stamp_ns, 1_000_000_000)
    return cloud


@functools.lru_cache(maxsize=256)
def _fields(layout: tuple[tuple[str, int, int], ...]) -> list[PointField]:
    return [
        PointField(name=name, offset=offset, datatype=PointField.FLOAT64, count=count)
        for name, offset, count in layout
    ]


def plain_array(values: Matrix) -> Float64MultiArray:
    """A row-major vector or matrix, with its layout filled in."""
    return Float64MultiArray(layout=_layout(values.shape), data=array.array("d", values.tobytes()))


@functools.lru_cache(maxsize=256)
def _layout(shape: tuple[int, ...]) -> MultiArrayLayout:
    dimensions = [
        MultiArrayDimension(label=label, size=size, stride=stride)
        for label, size, stride in pipeline.plain_layout(shape)
    ]
    return MultiArrayLayout(dim=dimensions)


def odometry(stamp_ns: int, source: pipeline.Odometry, reused: Odometry | None = None) -> Odometry:
    message = _between_frames(reused or Odometry(), stamp_ns, source)
    _fill(message.pose.pose.position, source.position)
    _fill(message.pose.pose.orientation, source.orientation)
    _fill(message.twist.twist.linear, source.linear)
    _fill(message.twist.twist.angular, source.angular)
    message.pose.covariance = source.pose_covariance.ravel()
    message.twist.covariance = source.twist_covariance.ravel()
    return message


def transform(
    stamp_ns: int, source: pipeline.Transform, reused: TransformStamped | None = None
) -> TransformStamped:
    message = _between_frames(reused or TransformStamped(), stamp_ns, source)
    _fill(message.transform.translation, source.translation)
    _fill(message.transform.rotation, source.rotation)
    return message


def fix(stamp_ns: int, source: pipeline.Fix) -> NavSatFix:
    message = NavSatFix(
        status=NavSatStatus(status=NavSatStatus.STATUS_FIX),
        latitude=source.latitude,
        longitude=source.longitude,
        altitude=float(source.altitude),
        position_covariance=source.covariance.ravel(),
        position_covariance_type=NavSatFix.COVARIANCE_TYPE_KNOWN,
    )
    message.header.stamp, message.header.frame_id = stamp(stamp_ns), source.frame
    return message


def _between_frames(
    message: Any, stamp_ns: int, source: pipeline.Odometry | pipeline.Transform
) -> Any:
    header = message.header
    header.stamp.sec, header.stamp.nanosec = divmod(stamp_ns, 1_000_000_000)
    header.frame_id = source.frame
    message.child_frame_id = source.child_frame
    return message


def _fill(target: Any, values: Any) -> None:
    for axis, value in zip("xyzw", values, strict=False):
        setattr(target, axis, float(value))


def diagnostic(node_name: str, status: pipeline.Status) -> DiagnosticStatus:
    """Named "node: part", as diagnostic_updater does, so that aggregators group it by node."""
    return DiagnosticStatus(
        level=bytes([status.level]),
        name=f"{node_name.lstrip('/')}: {status.name}",
        message=status.message,
        hardware_id=node_name,
        values=[KeyValue(key=key, value=value) for key, value in status.values.items()],
    )
