"""`rtrakf init` listens to a robot over DDS, and the node runs on the file that it writes."""

import subprocess
import sys

import numpy as np
import pytest
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import Imu, NavSatFix

from benchmarks.node.rig import DEADLINE, ROOT
from benchmarks.node.traffic import wheel_odometry
from rtrakf_ros.node import messages
from rtrakf_ros.node.distributions import no_publisher_events
from rtrakf_ros.pipeline import LocalFrame, Transform, load_parameter_file

TFMessage = pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs is not built").TFMessage

SPEED, ANTENNA = 1.0, 0.5  # m/s, northwards; m ahead of the base


class Rover:
    """Publishes at 20 Hz while the rig spins. Its driver owns odom → base_link."""

    def __init__(self, rig):
        def publisher(kind, topic, qos=10):
            events = no_publisher_events()
            return rig.node.create_publisher(kind, topic, qos, event_callbacks=events).publish

        self.clock, self.rng = rig.node.get_clock(), np.random.default_rng(0)
        self.start = self.clock.now().nanoseconds
        self.wheels, self.command = publisher(Odometry, "/base/odom"), publisher(Twist, "/cmd_vel")
        self.imu = publisher(Imu, "/bno055", qos_profile_sensor_data)
        self.fix, self.tf = publisher(NavSatFix, "/ublox/fix"), publisher(TFMessage, "/tf")
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        publisher(TFMessage, "/tf_static", latched)(self.link(0, "base_link", "antenna", ANTENNA))
        rig.node.create_timer(0.05, self.publish)

    def link(self, now, parent, child, x):
        pose = Transform(parent, child, (x, 0, 0), (0, 0, 0, 1))
        return TFMessage(transforms=[messages.transform(now, pose)])

    def publish(self):
        now = self.clock.now().nanoseconds
        way = SPEED * (now - self.start) / 1e9
        self.wheels(wheel_odometry(now, *self.rng.normal([SPEED, 0], 0.02)))
        self.tf(self.link(now, "odom", "base_link", way))
        self.command(Twist())
        imu, fix = Imu(), NavSatFix()
        imu.header.stamp = fix.header.stamp = messages.stamp(now)
        imu.angular_velocity.z, imu.linear_acceleration.z = self.rng.normal(0, 0.01), 9.8
        place = LocalFrame(47, 8).to_geodetic(*self.rng.normal([0, way + ANTENNA], 0.05), 0)
        fix.header.frame_id, (fix.latitude, fix.longitude, fix.altitude) = "antenna", place
        self.imu(imu)
        self.fix(fix)


def init(rig, *flags):
    command = [sys.executable, "-m", "rtrakf_ros.replay", "init", "--seconds", "2", *flags]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, cwd=ROOT, **pipes) as process:
        rig.until(lambda: process.poll() is not None, 2 * DEADLINE)
        return process.returncode, process.stdout.read()


def test_the_node_runs_on_what_init_heard(rig):
    Rover(rig)
    file = rig.folder / "robot.yaml"
    status, printed = init(rig, "--out", file)
    assert status == 0, printed
    parameters = load_parameter_file(file)
    read = {value for key, value in parameters.items() if key.endswith(".topic")}
    assert read == {"/base/odom", "/bno055", "/ublox/fix"}
    assert "/cmd_vel: it is a command" in printed
    assert "does not tie" not in printed

    node = rig.start(file)
    poses, transforms = node.record("odometry/filtered", Odometry), node.record("/tf", TFMessage)
    north = np.sin(np.pi / 4)
    rig.until(lambda: poses and abs(poses[-1].pose.pose.orientation.z - north) < 0.05)
    assert poses[-1].header.frame_id == "map"
    assert poses[-1].twist.twist.linear.x == pytest.approx(SPEED, abs=0.1)
    rig.until(lambda: any(t.transforms[0].child_frame_id == "odom" for t in transforms))
