"""Landmarks in the real node, and a type of message whose package is missing."""

import importlib.util

import pytest
from geometry_msgs.msg import PointStamped
from nav_msgs.msg import Odometry

from rtrakf_ros.node.messages import message_class, stamp
from rtrakf_ros.pipeline import SettingsError, write_parameter_file
from test.pipeline.running import parameters


def test_the_node_finds_its_pose_from_two_landmarks(rig, tmp_path):
    lidar = {"type": "PointStamped", "landmarks.7": [3, 6, 0], "landmarks.post_b": [-1, 2, 0]}
    write_parameter_file(tmp_path / "robot.yaml", parameters({"lidar": lidar}, autostart=True))
    node = rig.start(tmp_path / "robot.yaml")
    filtered = node.record("odometry/filtered", Odometry)
    publisher = node.publisher("lidar", PointStamped)
    for k in range(10):  # It is at (3, 2), and faces north.
        message = PointStamped()
        message.header.stamp = stamp((1000 + k) * 10**8)
        message.header.frame_id = "post-b" if k % 2 else "7"
        message.point.x, message.point.y = (0.0, 4.0) if k % 2 else (4.0, 0.0)
        publisher.publish(message)
    rig.until(lambda: len(filtered) >= 10)
    pose = filtered[-1].pose.pose
    found = pose.position.x, pose.position.y, pose.orientation.z
    assert found == pytest.approx([3, 2, 0.7071], abs=0.05)


@pytest.mark.skipif(bool(importlib.util.find_spec("ackermann_msgs")), reason="it is installed")
def test_a_missing_package_is_named_with_what_to_install():
    with pytest.raises(SettingsError, match=r"apt install ros-.*-ackermann-msgs"):
        message_class("ackermann_msgs/msg/AckermannDriveStamped")
