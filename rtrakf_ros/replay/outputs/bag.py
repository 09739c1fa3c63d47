"""A bag of the estimates, on the topics that the node would have published."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from rtrakf_ros.core import Matrix
from rtrakf_ros.pipeline import Output, Pipeline, encode_stamped, plain_layout
from rtrakf_ros.pipeline.messages.arrays import PLAIN_TYPE, STAMPED_TYPE
from rtrakf_ros.replay.inputs.bags.writer import BagWriter, build, fill, stamped

_PLAIN_TOPICS = {"x": "state", "P": "covariance", "Q": "process_noise", "R": "measurement_noise"}
_FLOAT64 = 8


class EstimatesBag:
    """Bag time is the measurement's stamp."""

    def __init__(self, bag: BagWriter, pipeline: Pipeline) -> None:
        self._bag, self._pipeline = bag, pipeline

    def add(self, output: Output, _sensor: str) -> None:
        """Write the messages of one measurement."""
        stamp_ns = output.stamp_ns
        arrays = {"x": output.x, "P": output.P, "Q": output.estimate.Q, "R": output.estimate.R}
        self._bag.write("/rtrakf/estimate", stamp_ns, stamped_array(stamp_ns, arrays))
        for name, topic in _PLAIN_TOPICS.items():
            self._bag.write(f"/rtrakf/{topic}", stamp_ns, plain_array(arrays[name]))
        if self._pipeline.has_pose:
            self._bag.write("/odometry/filtered", stamp_ns, self._odometry(output))

    def _odometry(self, output: Output) -> Any:
        source = self._pipeline.odometry(output)
        message = stamped("nav_msgs/msg/Odometry", output.stamp_ns, source.frame)
        message.child_frame_id = source.child_frame
        pose, twist = message.pose, message.twist
        pose.covariance = source.pose_covariance.ravel()
        twist.covariance = source.twist_covariance.ravel()
        targets = pose.pose.position, pose.pose.orientation, twist.twist.linear, twist.twist.angular
        values = source.position, source.orientation, source.linear, source.angular
        for target, value in zip(targets, values, strict=True):
            fill(target, value)
        return message


def stamped_array(stamp_ns: int, arrays: Mapping[str, Matrix]) -> Any:
    """Return a cloud of one point with a field for each array."""
    layout, data = encode_stamped(arrays)
    fields = [
        build("sensor_msgs/msg/PointField", name=name, offset=at, datatype=_FLOAT64, count=count)
        for name, at, count in layout
    ]
    sizes = {"height": 1, "width": 1, "point_step": len(data), "row_step": len(data)}
    return stamped(STAMPED_TYPE, stamp_ns, fields=fields, data=np.frombuffer(data, "u1"), **sizes)


def plain_array(values: Matrix) -> Any:
    """Return a Float64MultiArray with its layout filled in."""
    dimensions = [
        build("std_msgs/msg/MultiArrayDimension", label=label, size=size, stride=stride)
        for label, size, stride in plain_layout(values.shape)
    ]
    layout = build("std_msgs/msg/MultiArrayLayout", dim=dimensions)
    return build(PLAIN_TYPE, layout=layout, data=values.ravel())
