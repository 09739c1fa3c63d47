"""The inertial model in the real node: IMU and poses in; odometry and diagnostics out."""

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu

from benchmarks.node.rig import ROOT
from rtrakf_ros.pipeline import stamp_ns

flight = pytest.importorskip("benchmarks.inertial.flight")
TYPESTORE = pytest.importorskip("benchmarks.fusion.messages").TYPESTORE
TOPICS = {"imu": ("imu/data", Imu), "pose": ("pose", PoseStamped)}
BURST = 20


def send(rig, node, rows):
    """Publish in bursts that no queue overflows with, and return the odometry that came back."""
    filtered = node.record("odometry/filtered", Odometry)
    publishers = {name: node.publisher(*topic) for name, topic in TOPICS.items()}
    for k, (_, name, message) in enumerate(rows):
        data = bytes(TYPESTORE.serialize_cdr(message, message.__msgtype__))
        publishers[name].publish(deserialize_message(data, TOPICS[name][1]))
        if k % BURST == 0:
            rig.until(lambda k=k: len(filtered) >= k - 2 * BURST)
    return filtered


def test_the_example_gives_the_pose_and_the_twist_in_3d(rig):
    node = rig.start(ROOT / "config" / "imu_pose_3d.yaml", "-p", "max_delay:=0.3")
    body = flight.Flight(flight.Path(1), 10)
    rows = flight.merged(body.imu(), body.poses())
    filtered = send(rig, node, rows)
    rig.until(lambda: len(filtered) >= len(rows) - BURST)

    last = filtered[-1]
    assert (last.header.frame_id, last.child_frame_id) == ("map", "base_link")
    position, R, velocity, _, rate = body.truth([stamp_ns(last.header.stamp) / 1e9 - flight.START])
    pose, twist, q = last.pose.pose, last.twist.twist, last.pose.pose.orientation
    assert xyz(pose.position) == pytest.approx(position[0], abs=0.15)
    assert (Rotation.from_quat([q.x, q.y, q.z, q.w]) * R.inv()).magnitude() < np.radians(2)
    assert xyz(twist.linear) == pytest.approx(velocity[0], abs=0.25)
    assert xyz(twist.angular) == pytest.approx(rate[0], abs=0.06)
    assert np.linalg.eigvalsh(last.pose.covariance.reshape(6, 6)).min() > 0


def test_diagnostics_name_an_imu_in_units_of_g(rig):
    node = rig.start(ROOT / "config" / "imu_pose_3d.yaml", "-p", "max_delay:=0.3")
    body = flight.Flight(flight.Path(1, rest=99), 7)
    send(rig, node, flight.merged(body.imu(spoil=np.repeat([1 / 9.81, 1], 3)), body.poses()))
    report = node.diagnostics(lambda report: "units of g" in report["imu"].message)
    assert report["imu"].level != report["imu"].OK


def xyz(vector):
    return [vector.x, vector.y, vector.z]
