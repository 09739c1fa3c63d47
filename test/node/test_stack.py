"""Beside a robot's other nodes: /tf_static, TF's freshness, the bond and the services."""

import math
import time

import numpy as np
import pytest
from geometry_msgs.msg import Point, PoseWithCovarianceStamped, Quaternion, TransformStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Imu, NavSatFix

from benchmarks.node.rig import values
from benchmarks.node.traffic import at, wheel_odometry
from rtrakf_ros.node.distributions import no_publisher_events
from rtrakf_ros.node.messages import stamp
from rtrakf_ros.pipeline import stamp_ns

from .streams import WALK

UNBUILT = "is not installed; on the wheels, run scripts/build_messages.py"
WHEELS = {"sensors.wheels.type": "Odometry", "sensors.wheels.fields": "vx"}
GNSS = {"sensors.gnss.type": "NavSatFix"}
HOME = {"latitude": 47.4, "longitude": 8.5, "altitude": 500.0}


def installed(module):
    return pytest.importorskip(module, reason=f"{module} {UNBUILT}")


def latch(rig, parent, child, z=0.0, **rotation):
    """Publish one link once, as a static_transform_publisher does."""
    TFMessage = installed("tf2_msgs.msg").TFMessage
    link = TransformStamped(child_frame_id=child)
    link.header.frame_id, link.transform.translation.z = parent, z
    link.transform.rotation = Quaternion(**rotation)
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    publisher = rig.node.create_publisher(
        TFMessage, "/tf_static", latched, event_callbacks=no_publisher_events()
    )
    publisher.publish(TFMessage(transforms=[link]))


def test_static_frames_from_before_the_start_and_from_later_mount_the_imu(rig):
    latch(rig, "base_link", "bracket", z=0.3, x=1.0, w=0.0)
    node = rig.start({**WHEELS, "sensors.imu.type": "Imu", "max_delay": 0, "autostart": False})
    assert node.transition("configure", "activate")
    filtered, imu = node.record("odometry/filtered", Odometry), node.publisher("imu", Imu)

    def yaw_rate_at(step):
        message, count = Imu(), len(filtered)
        message.header.stamp, message.header.frame_id = stamp(at(step)), "chip"
        message.angular_velocity.z = -0.5
        imu.publish(message)
        return rig.until(lambda: filtered[count:])[0].twist.twist.angular.z

    assert yaw_rate_at(0) == pytest.approx(-0.5, abs=0.01)
    rig.until(lambda: "does not tie 'chip' to 'base_link'" in node.log)
    assert node.transition("deactivate")
    latch(rig, "bracket", "chip")
    assert node.transition("activate")
    node.diagnostics(lambda report: values(report["imu"])["mount"].startswith("[0, 0, 0.3, 3.14"))
    assert [yaw_rate_at(step) for step in range(1, 20)][-1] == pytest.approx(0.5, abs=0.02)
    assert node.log.count("does not tie") == 1


def test_a_pose_in_another_frame_is_named_until_a_static_transform_ties_it(rig):
    installed("tf2_msgs.msg")
    tag = {"sensors.tag.type": "PoseWithCovarianceStamped"}
    node = rig.start({**tag, "world_frame": "map"})
    filtered = node.record("odometry/filtered", Odometry)
    poses = node.publisher("tag", PoseWithCovarianceStamped)

    def x_at(step):
        message, count = PoseWithCovarianceStamped(), len(filtered)
        message.header.stamp, message.header.frame_id = stamp(at(step)), "hall"
        message.pose.pose.position.x = 4.0
        poses.publish(message)
        return rig.until(lambda: filtered[count:])[0].pose.pose.position.x

    assert x_at(0) == pytest.approx(4.0)
    node.diagnostics(lambda report: "'hall', but are fused as if in 'map'" in report["tag"].message)
    latch(rig, "map", "hall", y=1.0, w=0.0)
    rig.until(lambda: "in 'hall' are transformed" in node.log)
    assert x_at(1) == pytest.approx(-4.0)
    node.diagnostics(lambda report: "'hall'" not in report["tag"].message)


def test_tf_goes_to_the_footprint_is_predicted_between_slow_sensors_and_gives_way(rig):
    TFMessage = installed("tf2_msgs.msg").TFMessage
    latch(rig, "base_footprint", "base_link", z=0.1)
    node = rig.start({**WHEELS, "publish_tf": True})
    tf, filtered = node.record("/tf", TFMessage), node.record("odometry/filtered", Odometry)
    node.publisher("wheels", Odometry).publish(wheel_odometry(time.time_ns(), 1.0, 0.0))
    rig.until(lambda: len(tf) > 15 and filtered)
    sent = [message.transforms[0] for message in tf]
    assert {(link.header.frame_id, link.child_frame_id) for link in sent} == {
        ("odom", "base_footprint")
    }
    assert np.median(np.diff([stamp_ns(link.header.stamp) for link in sent])) < 0.1e9
    assert len(filtered) == 1

    driver, link = node.publisher("/tf", TFMessage), sent[0]

    def compete():
        link.header.stamp = stamp(time.time_ns())
        driver.publish(TFMessage(transforms=[link]))
        return "another node publishes odom → base_footprint" in node.log

    rig.until(compete)


def test_the_bond_lasts_while_active_and_forms_anew_on_each_activation(rig):
    Status = installed("bond.msg").Status
    # Simulated time stands still here, and the heart must beat nonetheless.
    node = rig.start({**WALK, "bond": True, "autostart": False, "use_sim_time": True})
    assert node.transition("configure")
    beats, instances = node.record("bond", Status), set()
    for last_word in ("deactivate", "deactivate", None):
        rig.pause(0.3)
        assert not beats
        assert node.transition("activate")
        rig.until(lambda: len(beats) > 3)
        assert node.transition(last_word) if last_word else node.stop() == 0
        rig.until(lambda: not beats[-1].active)
        assert all(beat.active for beat in beats[:-1])
        assert {(beat.id, round(beat.heartbeat_period, 3)) for beat in beats} == {("rtrakf", 0.1)}
        instances |= {beat.instance_id for beat in beats}
        beats.clear()
    assert len(instances) == 3


def test_latitudes_and_longitudes_by_service_and_as_a_fix(rig):
    srv, geographic = installed("robot_localization.srv"), installed("geographic_msgs.msg")
    pymap3d = pytest.importorskip("pymap3d")
    node = rig.start(GNSS)
    assert rig.node.count_publishers(node.resolve("bond")) == 0

    def place(east, north):
        latitude, longitude, _ = pymap3d.enu2geodetic(east, north, 0, *HOME.values())
        return geographic.GeoPoint(latitude=float(latitude), longitude=float(longitude))

    def from_ll(point):
        found = node.call("fromLL", srv.FromLL, ll_point=point).map_point
        return found.x, found.y

    assert np.isnan(from_ll(place(30, 40))).all()
    assert "there is no datum yet" in node.log
    assert not node.call("fromLLArray", srv.FromLLArray, ll_points=[place(1, 2)]).map_points

    fixes, receiver = node.record("gps/filtered", NavSatFix), node.publisher("gnss", NavSatFix)
    fix = NavSatFix(**HOME)
    fix.header.stamp = stamp(at(0))
    receiver.publish(fix)
    (filtered,) = rig.until(lambda: fixes)
    assert (filtered.latitude, filtered.longitude) == pytest.approx((47.4, 8.5), abs=1e-9)
    assert (filtered.header.stamp, filtered.header.frame_id) == (fix.header.stamp, "base_link")
    assert filtered.position_covariance[0] > 0

    assert from_ll(place(30, 40)) == pytest.approx((30, 40), abs=1e-3)
    asked = [place(1, 2), geographic.GeoPoint(latitude=99.0)]
    good, bad = node.call("fromLLArray", srv.FromLLArray, ll_points=asked).map_points
    assert (good.x, good.y, bad.x) == pytest.approx((1, 2, math.nan), abs=1e-3, nan_ok=True)
    back = node.call("toLL", srv.ToLL, map_point=Point(x=30.0, y=40.0)).ll_point
    wanted = place(30, 40)
    assert (back.latitude, back.longitude) == pytest.approx(
        (wanted.latitude, wanted.longitude), abs=1e-8
    )

    north = Quaternion(z=math.sqrt(0.5), w=math.sqrt(0.5))
    datum = geographic.GeoPose(position=place(30, 0), orientation=north)
    node.call("datum", srv.SetDatum, geo_pose=datum)
    assert from_ll(place(30, 40)) == pytest.approx((40, 0), abs=1e-3)


def test_set_pose_as_a_service(rig):
    SetPose = installed("robot_localization.srv").SetPose
    node = rig.start(WHEELS)
    filtered, wanted = node.record("odometry/filtered", Odometry), PoseWithCovarianceStamped()
    for wanted.pose.pose.position.x in (4.0, math.nan):
        node.call("set_pose", SetPose, pose=wanted)
    node.publisher("wheels", Odometry).publish(wheel_odometry(at(0), 0.0, 0.0))
    assert rig.until(lambda: filtered)[0].pose.pose.position.x == pytest.approx(4)
    assert "Refused a call of set_pose: the pose is not finite" in node.log
    assert node.resolve("fromLL") not in dict(rig.node.get_service_names_and_types())


def test_without_those_packages_it_runs_and_says_once_what_is_off(rig):
    # The node's working directory comes first on its path, so these hide installed packages.
    for package in ("robot_localization", "tf2_msgs", "bond"):
        (rig.folder / f"{package}.py").touch()
    node = rig.start(GNSS)
    assert node.transition("deactivate", "cleanup", "configure", "activate")
    assert node.log.count("off: set_pose, fromLL, fromLLArray, toLL, datum.") == 1
    assert node.log.count("Mounts from /tf_static are off") == 1
    assert node.transition("deactivate", "cleanup")
    assert node.set_parameters({"bond": True}).successful
    assert not node.transition("configure")
    assert "bond is not installed" in node.log
