"""Named sensors in; odometry and TF out; the services, and diagnostics."""

import itertools
import math

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PointStamped, PoseWithCovarianceStamped, TransformStamped
from lifecycle_msgs.srv import GetState
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger

from benchmarks.node.rig import dropped, values
from benchmarks.node.traffic import ROBOT, SCENARIOS, Feeder, at, point, wheel_odometry
from rtrakf_ros.node.messages import stamp
from rtrakf_ros.pipeline import decode_stamped, stamp_ns

from .streams import TRACKER, WALK, Walker, assert_same, noisy_walk, walk_estimates

WHEELS = {"sensors.wheels.type": "Odometry", "sensors.wheels.fields": "vx yaw_rate"}


def yaw_of(quaternion):
    return 2 * math.atan2(quaternion.z, quaternion.w)


def drive(rig, node, steps, speed, yaw_rate):
    """Send exact wheel odometry, and return the publisher and the list of odometry/filtered."""
    filtered = node.record("odometry/filtered", Odometry)
    wheels = node.publisher("wheels", Odometry)
    for k in range(steps):
        wheels.publish(wheel_odometry(at(k), speed, yaw_rate))
    rig.until(lambda: len(filtered) == steps)
    return wheels, filtered


def test_odometry_follows_the_ros_conventions(rig):
    node = rig.start({**WHEELS, "base_frame": "chassis"})
    estimates = node.record("~/estimate", PointCloud2)
    _, filtered = drive(rig, node, 51, speed=1.0, yaw_rate=0.2)
    rig.until(lambda: len(estimates) == 51)

    last = filtered[-1]
    assert (last.header.frame_id, last.child_frame_id) == ("odom", "chassis")
    assert stamp_ns(last.header.stamp) == at(50)
    pose, twist = last.pose.pose, last.twist.twist
    on_the_circle = 5 * math.sin(1), 5 - 5 * math.cos(1), 1
    assert (pose.position.x, pose.position.y, yaw_of(pose.orientation)) == pytest.approx(
        on_the_circle, abs=0.02
    )
    assert (twist.linear.x, twist.linear.y, twist.angular.z) == pytest.approx((1, 0, 0.2), abs=0.01)
    P, planar = decode_stamped(estimates[-1])["P"].reshape(6, 6), np.ix_([0, 1, 5], [0, 1, 5])
    np.testing.assert_array_equal(last.pose.covariance.reshape(6, 6)[planar], P[:3, :3])
    np.testing.assert_array_equal(last.twist.covariance.reshape(6, 6)[planar], P[3:, 3:])


def test_tf_carries_the_pose_and_is_off_unless_asked_for(rig):
    TFMessage = pytest.importorskip("tf2_msgs.msg").TFMessage
    rig.start(WHEELS)
    assert rig.node.count_publishers("/tf") == 0

    node = rig.start({**WHEELS, "publish_tf": True})
    tf = node.record("/tf", TFMessage)
    _, filtered = drive(rig, node, 20, speed=1.0, yaw_rate=0.2)
    rig.until(lambda: len(tf) == 20)
    (sent,), pose = tf[-1].transforms, filtered[-1].pose.pose
    assert (sent.header, sent.child_frame_id) == (filtered[-1].header, "base_link")
    shift = sent.transform.translation
    assert (shift.x, shift.y, shift.z) == (pose.position.x, pose.position.y, pose.position.z)
    assert sent.transform.rotation == pose.orientation


def test_in_the_map_frame_it_corrects_another_nodes_odom(rig):
    TFMessage = pytest.importorskip("tf2_msgs.msg").TFMessage
    node = rig.start({**TRACKER, "publish_tf": True, "world_frame": "map"})
    tf = node.record("/tf", TFMessage)
    broadcaster = node.publisher("/tf", TFMessage)
    rig.until(lambda: broadcaster.get_subscription_count() == 2)
    tag = node.publisher("tag", PointStamped)
    in_odom = TransformStamped(child_frame_id="base_link")
    in_odom.header.stamp, in_odom.header.frame_id = stamp(at(0)), "odom"
    in_odom.transform.translation.x = 3.0
    broadcaster.publish(TFMessage(transforms=[in_odom]))

    def corrections():
        tag.publish(point(at(next(attempts) / 1000), 10, 20))
        return [t for message in tf for t in message.transforms if t.header.frame_id == "map"]

    attempts = itertools.count()
    correction = rig.until(corrections)[-1]
    shift = correction.transform.translation
    assert correction.child_frame_id == "odom"
    assert (shift.x, shift.y) == pytest.approx((7, 20), abs=1e-3)


def test_without_tf2_msgs_asking_for_tf_fails_to_configure(rig):
    # The node's working directory comes first on its path, so this hides an installed package.
    (rig.folder / "tf2_msgs.py").touch()
    node = rig.start({**WHEELS, "publish_tf": True})
    assert node.sync() == "unconfigured"
    assert "tf2_msgs is not installed" in node.log


def test_set_pose_and_reset(rig):
    node = rig.start(WHEELS)
    wheels, filtered = drive(rig, node, 20, speed=0.0, yaw_rate=0.0)
    set_pose = node.publisher("set_pose", PoseWithCovarianceStamped)
    wanted = PoseWithCovarianceStamped()
    wanted.pose.pose.position.x, wanted.pose.covariance = 4.0, 0.25 * np.eye(6).ravel()
    wanted.pose.pose.orientation.z, wanted.pose.pose.orientation.w = math.sin(1), math.cos(1)
    for wanted.header.frame_id in ("elsewhere", "odom"):
        set_pose.publish(wanted)
    rig.until(lambda: "The pose was set" in node.log)
    assert "the pose is in 'elsewhere'" in node.log

    wheels.publish(wheel_odometry(at(20), 0, 0))
    pose = rig.until(lambda: filtered[20:])[0].pose
    assert (pose.pose.position.x, yaw_of(pose.pose.orientation)) == pytest.approx((4, 2))
    assert pose.covariance[0] == pytest.approx(0.25, abs=0.02)

    assert node.call("~/reset", Trigger).success
    wheels.publish(wheel_odometry(at(21), 0, 0))
    assert rig.until(lambda: filtered[21:])[0].pose.pose.position.x == pytest.approx(0)


def test_adaptation_can_be_frozen_and_resumed_while_running(rig):
    node = rig.start(WALK)
    walker, measurements = Walker(rig, node), noisy_walk(300)
    learned = walker.exchange(measurements[:100])
    assert node.set_parameters({"adapt": False}).successful
    frozen = walker.exchange(measurements[100:200])
    assert (frozen["Q"], frozen["R"]) == (learned["Q"], learned["R"])
    assert frozen["x"] != learned["x"]
    assert node.set_parameters({"adapt": True}).successful
    assert walker.exchange(measurements[200:])["R"] != learned["R"]


def test_saved_noise_makes_the_next_start_warm(rig):
    file = rig.folder / "robot" / "noise.yaml"
    node = rig.start({**WALK, "noise_file": str(file)})
    learned = Walker(rig, node).exchange(noisy_walk(300))
    refusal = node.call("~/save_noise", Trigger)
    assert not refusal.success
    assert f"{file}: No such file or directory" in refusal.message

    file.parent.mkdir()
    assert node.call("~/save_noise", Trigger).success
    first = Walker(rig, rig.start(file)).exchange([0.0])
    assert [*first["Q"], *first["R"]] == pytest.approx([*learned["Q"], *learned["R"]])
    assert first["R"] == pytest.approx(4, rel=0.25)


def test_diagnostics_describe_each_sensor_and_name_a_silent_topic(rig):
    node = rig.start({**ROBOT, "sensors.gps.type": "NavSatFix", "sensors.gps.topic": "gps/fix"})
    feeder = Feeder(rig, node, SCENARIOS["robot"])
    feeder.play(600)
    feeder.publishers["tag"].publish(point(at(601), math.nan, math.inf))

    report = node.diagnostics(lambda r: r["gps"].level == DiagnosticStatus.ERROR and dropped(r))
    assert "gps/fix" in report["gps"].message
    assert "gps/fix" in report["filter"].message
    assert report["input queue"].level == DiagnosticStatus.OK
    tag = values(report["tag"])
    assert (tag["received"], tag["dropped"]) == ("301", "1")
    assert float(tag["sigma_x"]) == pytest.approx(0.3, rel=0.25)
    assert 0.5 < float(tag["nis"]) < 2
    assert min(float(tag["rate"]), float(tag["age"])) > 0


def test_a_bug_in_a_users_model_is_reported_and_the_filter_recovers(rig):
    node = rig.start({**TRACKER, "model": "test.node.faulty:Fragile"})
    estimates = node.record("~/estimate", PointCloud2)
    tag = node.publisher("tag", PointStamped)
    for k in (0, 1, 12, 13):
        tag.publish(point(at(k), 1, 2))
    rig.until(lambda: estimates and stamp_ns(estimates[-1].header.stamp) == at(13))
    assert decode_stamped(estimates[-1])["x"] == pytest.approx([1, 2], abs=0.01)
    status = node.diagnostics(lambda report: "the model is broken" in report["filter"].message)
    assert status["filter"].level == DiagnosticStatus.ERROR
    assert "the model is broken" in node.log


def test_two_namespaced_nodes_do_not_hear_each_other(rig):
    nodes = [rig.start(WALK) for _ in range(2)]
    walkers = [Walker(rig, node) for node in nodes]
    series = [noisy_walk(100, seed) for seed in range(2)]
    for pair in zip(*series, strict=True):
        for walker, y in zip(walkers, pair, strict=True):
            walker.send([y])
        if walkers[0].sent == 50:
            assert nodes[1].call("~/reset", Trigger).success

    rig.until(lambda: all(len(walker.estimates) == 100 for walker in walkers))
    assert_same(walkers[0].estimates, walk_estimates(series[0]))
    assert_same(walkers[1].estimates[:1], walk_estimates(series[1][:1]))
    for node, resets in zip(nodes, (None, "1"), strict=True):
        report = node.diagnostics()
        assert values(report["measurement"])["received"] == "100"
        assert values(report["filter"]).get("reset") == resets


@pytest.mark.parametrize("frequency", [0, 50])
def test_the_twist_follows_the_newest_wheels_while_a_pose_is_late(rig, frequency):
    matcher = {"sensors.matcher.type": "PoseWithCovarianceStamped", "world_frame": "map"}
    node = rig.start(
        {**WHEELS, **matcher, "frequency": frequency, "use_sim_time": True, "max_delay": 0.4}
    )
    filtered, estimates = (
        node.record("odometry/filtered", Odometry),
        node.record("~/estimate", PointCloud2),
    )
    clock, wheels = node.publisher("/clock", Clock), node.publisher("wheels", Odometry)
    poses = node.publisher("matcher", PoseWithCovarianceStamped)
    speeds = 1 + 0.5 * np.sin(np.arange(100) / 8)  # At 50 Hz.
    way = np.cumsum(speeds) / 50
    for k, speed in enumerate(speeds):
        now = at(k / 5)
        wheels.publish(wheel_odometry(now, speed, 0.0))
        if k >= 15 and k % 5 == 0:
            pose = PoseWithCovarianceStamped()
            pose.header.stamp, pose.pose.pose.position.x = stamp(at((k - 15) / 5)), way[k - 15]
            poses.publish(pose)
        if k >= 40 and frequency:  # The message has to be there before the tick.
            node.call("~/get_state", GetState)
        clock.publish(Clock(clock=stamp(now)))
        if k < 40:
            rig.pause(0.01)
        else:
            rig.until(lambda now=now: filtered and stamp_ns(filtered[-1].header.stamp) >= now)
    published = {stamp_ns(message.header.stamp): message for message in filtered}
    twists = [published[at(k / 5)].twist.twist.linear.x for k in range(50, 100)]
    # The speed of 0.3 s ago is up to 0.8 m/s away.
    assert twists == pytest.approx(speeds[50:], abs=0.2)
    assert stamp_ns(estimates[-1].header.stamp) <= at(84 / 5)
    assert not dropped(node.diagnostics())
